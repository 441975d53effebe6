//! Connections to ggml RPC servers.
//!
//! A server serves one client at a time, so the process keeps one connection to each.

mod protocol;
mod relay;
mod server;

use std::collections::BTreeMap;
use std::error::Error;
use std::ffi::CString;
use std::io::ErrorKind;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use engine::{EngineError, Health};
use parking_lot::Mutex;

use crate::ffi::{Device, RpcDevices};
use relay::Relay;
use server::{NOT_A_SERVER, Server};

static CONNECTIONS: Mutex<BTreeMap<SocketAddr, Weak<Connection>>> = Mutex::new(BTreeMap::new());

pub struct Connection {
    /// Before the server, which answers while it closes.
    remote: RpcDevices,
    server: Arc<Server>,
}

impl Connection {
    /// Connects to `host:port`, or finds it connected.
    pub fn shared(server: &str, timeout: Duration) -> Result<Arc<Self>, EngineError> {
        Self::find_or_open(server, timeout).map_err(|cause| EngineError::RpcServer {
            server: server.to_owned(),
            cause: cause.to_string(),
        })
    }

    pub fn devices(&self) -> &[Device] {
        &self.remote.devices
    }

    pub fn health(&self) -> &Arc<Health> {
        &self.server.health
    }

    fn find_or_open(server: &str, timeout: Duration) -> Result<Arc<Self>, Box<dyn Error>> {
        let address = resolve(server)?;
        let mut connections = CONNECTIONS.lock();
        if let Some(connection) = connections.get(&address).and_then(Weak::upgrade) {
            connection.server.extend_timeout(timeout);
            // A server that has only just died shows here.
            connection.devices()[0].memory();
            if connection.health().check().is_ok() {
                connection.health().depend_on()?;
                return Ok(connection);
            }
        }
        let server = Server::connect(address, timeout, Health::of_rpc())?;
        server.health.depend_on()?;
        let connection = Arc::new(Self::open(Arc::new(server))?);
        connections.insert(address, Arc::downgrade(&connection));
        Ok(connection)
    }

    fn open(server: Arc<Server>) -> Result<Self, Box<dyn Error>> {
        static NEXT_NUMBER: AtomicU64 = AtomicU64::new(0);

        let relay = Relay::open(server.clone())?;
        // ggml remembers a server by this text for good, and ignores what follows the port.
        let number = NEXT_NUMBER.fetch_add(1, Ordering::Relaxed);
        let endpoint = CString::new(format!("{} #{number}", relay.address))?;
        let Some(remote) = RpcDevices::connect(&endpoint, NOT_A_SERVER)? else {
            server.health.check()?;
            return Err("it offers no device".into());
        };
        Ok(Self { remote, server })
    }
}

fn resolve(server: &str) -> Result<SocketAddr, String> {
    let mut addresses = server
        .to_socket_addrs()
        .map_err(|error| match error.kind() {
            ErrorKind::InvalidInput => "expected host:port".to_owned(),
            _ => error.to_string(),
        })?;
    (addresses.find(SocketAddr::is_ipv4)).ok_or_else(|| "ggml needs an IPv4 address".into())
}
