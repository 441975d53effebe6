//! A real `ggml-rpc-server` on loopback, and ways to see and to cut its traffic.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use test_support::llama_tool;

const ALLOC_BUFFER: u8 = 0;
const GET_DEVICE_MEMORY: u8 = 11;

pub fn listen() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    (listener, address)
}

pub struct Server {
    process: Child,
    pub address: String,
}

impl Server {
    pub fn start() -> Self {
        let (_, address) = listen();
        Self::start_at(address)
    }

    pub fn restart(&mut self) {
        self.kill();
        *self = Self::start_at(self.address.clone());
    }

    fn start_at(address: String) -> Self {
        let (host, port) = address.split_once(':').unwrap();
        let process = Command::new(llama_tool("ggml-rpc-server"))
            .args(["--host", host, "--port", port, "--threads", "1"])
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .expect("llama.cpp's RPC server starts");
        let mut server = Self { process, address };
        while TcpStream::connect(&server.address).is_err() {
            assert_eq!(server.process.try_wait().unwrap(), None);
            std::thread::sleep(Duration::from_millis(10));
        }
        server
    }

    /// `STOP` makes it silent with its connection open, until `CONT`.
    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.process.id());
        assert!(
            Command::new("sh")
                .args(["-c", &kill])
                .status()
                .unwrap()
                .success()
        );
    }

    pub fn kill(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}

#[derive(Clone, Copy)]
struct Memory {
    free: u64,
    largest_buffer: u64,
}

/// Passes requests on to a server, and counts their bytes.
pub struct Relay {
    pub address: String,
    sent: Arc<AtomicUsize>,
}

impl Relay {
    /// The connection breaks once `limit` bytes have gone to the server.
    pub fn to(server: &Server, limit: usize) -> Self {
        Self::start(server, limit, None)
    }

    /// Makes the server look like a card with this much free memory.
    pub fn with_memory(server: &Server, bytes: u64) -> Self {
        Self::with_largest_buffer(server, bytes, u64::MAX)
    }

    /// A card that reports `free` bytes, and fails to allocate more than `largest_buffer`.
    pub fn with_largest_buffer(server: &Server, free: u64, largest_buffer: u64) -> Self {
        Self::start(
            server,
            usize::MAX,
            Some(Memory {
                free,
                largest_buffer,
            }),
        )
    }

    fn start(server: &Server, limit: usize, memory: Option<Memory>) -> Self {
        let ((listener, address), target) = (listen(), server.address.clone());
        let sent = Arc::<AtomicUsize>::default();
        let counter = sent.clone();
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let server = TcpStream::connect(&target).unwrap();
                let [client, server] = [&client, &server];
                for stream in [client, server] {
                    stream.set_nodelay(true).unwrap();
                }
                std::thread::scope(|scope| {
                    scope.spawn(|| io::copy(&mut { server }, &mut { client }));
                    let _ = pass_requests(client, server, &counter, limit, memory);
                    let _ = [client, server].map(|stream| stream.shutdown(Shutdown::Both));
                });
            }
        });
        Self { address, sent }
    }

    pub fn sent(&self) -> usize {
        self.sent.load(SeqCst)
    }
}

/// A request is a command byte, a size and a body. A reply is a size and a body.
fn pass_requests(
    mut client: &TcpStream,
    mut server: &TcpStream,
    sent: &AtomicUsize,
    limit: usize,
    memory: Option<Memory>,
) -> io::Result<()> {
    while sent.load(SeqCst) < limit {
        let mut head = [0; 9];
        client.read_exact(&mut head)?;
        let [command, size @ ..] = head;
        let mut body = vec![0; usize::from_le_bytes(size)];
        client.read_exact(&mut body)?;
        sent.fetch_add(body.len(), SeqCst);
        let mut answer =
            |value| client.write_all([16, value, value].map(u64::to_le_bytes).as_flattened());
        let wanted = body
            .last_chunk()
            .map_or(0, |size| u64::from_le_bytes(*size));
        match (command, memory) {
            (GET_DEVICE_MEMORY, Some(memory)) => answer(memory.free),
            (ALLOC_BUFFER, Some(memory)) if wanted > memory.largest_buffer => answer(0),
            _ => server.write_all(&[&head[..], &body].concat()),
        }?;
    }
    Ok(())
}
