//! Stands between ggml and an RPC server.
//!
//! ggml waits for a server without a time limit, and aborts when it fails. So it talks to this
//! relay on loopback, which goes on answering after a loss. The calls then return, their results
//! are thrown away, and the model can be freed.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use super::protocol::{HELLO, Reply, reply_to};
use super::server::{Server, is_timeout, read_reply_size};

const ACCEPT_INTERVAL: Duration = Duration::from_millis(1);
const IDLE_CHECK_INTERVAL: Duration = Duration::from_millis(100);
/// Every request that gets a reply fits in one piece.
const PIECE_BYTES: usize = 256 << 10;

/// Takes connections, one after another, until it is dropped. The last of them lives on.
pub struct Relay {
    pub address: SocketAddr,
    _is_open: Arc<()>,
}

impl Relay {
    pub fn open(server: Arc<Server>) -> io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        listener.set_nonblocking(true)?;
        let (address, is_open) = (listener.local_addr()?, Arc::new(()));
        let still_open = Arc::downgrade(&is_open);
        let serve = move || {
            while still_open.strong_count() > 0 {
                match listener.accept() {
                    Ok((client, _)) => drop(pass_requests(&client, &server)),
                    Err(_) => std::thread::sleep(ACCEPT_INTERVAL),
                }
            }
        };
        engine::spawn("llama-rpc", serve).map_err(io::Error::other)?;
        Ok(Self {
            address,
            _is_open: is_open,
        })
    }
}

/// Ends when ggml closes the connection.
fn pass_requests(mut client: &TcpStream, server: &Server) -> io::Result<()> {
    client.set_nonblocking(false)?;
    client.set_nodelay(true)?;
    client.set_read_timeout(Some(IDLE_CHECK_INTERVAL))?;
    let mut requests = BufReader::new(client);
    let mut buffer = vec![0; PIECE_BYTES];
    loop {
        let mut head = [0; 9];
        read_patiently(&mut requests, &mut head, server)?;
        let [command, size @ ..] = head;
        if command == HELLO {
            read_patiently(
                &mut requests,
                &mut buffer[..(u64::from_le_bytes(size) as usize).min(PIECE_BYTES)],
                server,
            )?;
            client.write_all(
                &[
                    &(server.hello.len() as u64).to_le_bytes()[..],
                    &server.hello,
                ]
                .concat(),
            )?;
            continue;
        }
        server.exchange(|mut stream| stream.write_all(&head));
        let mut last_piece = 0;
        for length in pieces(u64::from_le_bytes(size)) {
            read_patiently(&mut requests, &mut buffer[..length], server)?;
            server.exchange(|mut stream| stream.write_all(&buffer[..length]));
            last_piece = length;
        }
        if let Some(reply) = reply_to(command, &buffer[..last_piece]) {
            pass_reply(client, server, &reply, &mut buffer)?;
        }
    }
}

fn pass_reply(
    mut client: &TcpStream,
    server: &Server,
    reply: &Reply,
    buffer: &mut [u8],
) -> io::Result<()> {
    server.exchange(|stream| read_reply_size(stream, reply.bytes));
    client.write_all(&reply.bytes.to_le_bytes())?;
    for length in pieces(reply.bytes) {
        let piece = &mut buffer[..length];
        if !server.exchange(|mut stream| stream.read_exact(piece)) {
            piece.fill(0);
            piece[..reply.stand_in.len()].copy_from_slice(reply.stand_in);
        }
        client.write_all(piece)?;
    }
    Ok(())
}

fn pieces(bytes: u64) -> impl Iterator<Item = usize> {
    (0..bytes)
        .step_by(PIECE_BYTES)
        .map(move |start| (bytes - start).min(PIECE_BYTES as u64) as usize)
}

/// Fills `bytes`, and looks after the server while it waits.
fn read_patiently(
    requests: &mut impl BufRead,
    mut bytes: &mut [u8],
    server: &Server,
) -> io::Result<()> {
    while !bytes.is_empty() {
        match requests.read(bytes) {
            Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
            Ok(count) => bytes = &mut bytes[count..],
            Err(error) if is_timeout(&error) || error.kind() == ErrorKind::Interrupted => {
                server.check()
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
