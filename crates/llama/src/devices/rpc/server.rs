//! The socket to an RPC server, which turns every failure into a loss of its health.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use engine::Health;
use socket2::{SockRef, TcpKeepalive};

use super::protocol::{CAPABILITY_BYTES, HELLO, Hello, VERSION_BYTES};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// Finds a machine that is gone, also while nothing is asked of it.
const KEEPALIVE: TcpKeepalive = TcpKeepalive::new()
    .with_time(Duration::from_secs(5))
    .with_interval(Duration::from_secs(1));
pub const NOT_A_SERVER: &str =
    "it is not a ggml-rpc-server of the llama.cpp version that the plugin has";

pub struct Server {
    stream: TcpStream,
    address: SocketAddr,
    pub hello: Hello,
    pub health: Arc<Health>,
}

impl Server {
    pub fn connect(
        address: SocketAddr,
        timeout: Duration,
        health: Arc<Health>,
    ) -> Result<Self, String> {
        let connect = || {
            let stream = TcpStream::connect_timeout(&address, CONNECT_TIMEOUT)?;
            stream.set_read_timeout(Some(CONNECT_TIMEOUT))?;
            stream.set_nodelay(true)?;
            SockRef::from(&stream).set_tcp_keepalive(&KEEPALIVE)?;
            Ok(stream)
        };
        let connect = || connect().map_err(|error: io::Error| error.to_string());
        let failure = |error: io::Error| {
            if is_timeout(&error) {
                let seconds = CONNECT_TIMEOUT.as_secs();
                format!(
                    "it gave no answer in {seconds} s; it is serving another process, or is no ggml-rpc-server"
                )
            } else {
                NOT_A_SERVER.to_owned()
            }
        };
        wait_until_free(connect()?).map_err(failure)?;
        let stream = connect()?;
        let hello = exchange_hellos(&stream).map_err(failure)?;
        let server = Self {
            stream,
            address,
            hello,
            health,
        };
        server.set_timeout(timeout).map_err(failure)?;
        Ok(server)
    }

    fn set_timeout(&self, timeout: Duration) -> io::Result<()> {
        self.stream.set_read_timeout(Some(timeout))?;
        self.stream.set_write_timeout(Some(timeout))
    }

    /// Nodes that share a server get the longest timeout that any of them asked for.
    pub fn extend_timeout(&self, timeout: Duration) {
        if self
            .stream
            .read_timeout()
            .is_ok_and(|old| old < Some(timeout))
        {
            let _ = self.set_timeout(timeout);
        }
    }

    /// False if the server is lost, in this exchange or before it.
    pub fn exchange(&self, exchange: impl FnOnce(&TcpStream) -> io::Result<()>) -> bool {
        if self.health.check().is_err() {
            // It then frees what it holds. It may still answer, so the reading half stays open.
            let _ = self.stream.shutdown(Shutdown::Write);
            return false;
        }
        let Err(error) = exchange(&self.stream) else {
            return true;
        };
        let what = match self.stream.read_timeout() {
            Ok(Some(timeout)) if is_timeout(&error) => {
                self.read_late_reply();
                format!(
                    "went silent for backend.rpc_timeout, {:.0} s",
                    timeout.as_secs_f64()
                )
            }
            _ => format!("died or broke the protocol: {error}"),
        };
        let cause = format!("at {}, an RPC server {what}", self.address);
        tracing::error!("{cause}");
        self.health.lose(cause);
        false
    }

    /// Notices a server that has closed the connection while nothing was asked of it.
    pub fn check(&self) {
        self.exchange(|stream| {
            stream.set_nonblocking(true)?;
            let unasked = stream.peek(&mut [0]);
            stream.set_nonblocking(false)?;
            match unasked {
                Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(()),
                Err(error) => Err(error),
                Ok(_) => Err(ErrorKind::ConnectionAborted.into()),
            }
        });
    }

    /// A server dies of SIGPIPE when it answers a client that has left.
    fn read_late_reply(&self) {
        if let Ok(mut stream) = self.stream.try_clone() {
            let _ = stream.shutdown(Shutdown::Write);
            let _ = engine::spawn("llama-rpc-drain", move || {
                while io::copy(&mut stream, &mut io::sink()).is_err_and(|error| is_timeout(&error))
                {
                }
            });
        }
    }
}

pub fn is_timeout(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut)
}

/// Asks nothing, since a busy server dies of SIGPIPE when it later answers a client that has left.
fn wait_until_free(mut stream: TcpStream) -> io::Result<()> {
    stream.shutdown(Shutdown::Write)?;
    stream.read(&mut [0]).map(drop)
}

fn exchange_hellos(mut stream: &TcpStream) -> io::Result<Hello> {
    let size = (CAPABILITY_BYTES as u64).to_le_bytes();
    stream.write_all(&[&[HELLO][..], &size, &[0; CAPABILITY_BYTES]].concat())?;
    let mut hello = [0; size_of::<Hello>()];
    read_reply_size(stream, hello.len() as u64)?;
    stream.read_exact(&mut hello)?;
    // ggml would leave the relay for any other transport.
    hello[VERSION_BYTES..].fill(0);
    Ok(hello)
}

pub fn read_reply_size(mut stream: &TcpStream, expected: u64) -> io::Result<()> {
    let mut size = [0; 8];
    stream.read_exact(&mut size)?;
    if u64::from_le_bytes(size) == expected {
        Ok(())
    } else {
        Err(ErrorKind::InvalidData.into())
    }
}
