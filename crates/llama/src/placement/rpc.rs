//! Connections to ggml RPC servers.
//!
//! A server serves one client at a time, so the process keeps one connection to each.

mod protocol;
mod relay;
mod server;

use std::collections::BTreeMap;
use std::error::Error;
use std::ffi::{CString, c_char, c_void};
use std::io::ErrorKind;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use engine::{EngineError, Health};
use parking_lot::Mutex;

use crate::{Device, guarded, sys};
use relay::Relay;
use server::{NOT_A_SERVER, Server};

static CONNECTIONS: Mutex<BTreeMap<SocketAddr, Weak<Connection>>> = Mutex::new(BTreeMap::new());

pub struct Connection {
    pub devices: Vec<Device>,
    server: Arc<Server>,
    /// ggml keeps its socket open for as long as this lives.
    holder: sys::ggml_backend_t,
}

// SAFETY: the holder is only ever freed.
unsafe impl Send for Connection {}
// SAFETY: as above.
unsafe impl Sync for Connection {}

impl Connection {
    /// Connects to `host:port`, or finds it connected.
    pub fn shared(server: &str, timeout: Duration) -> Result<Arc<Self>, EngineError> {
        Self::find_or_open(server, timeout).map_err(|cause| EngineError::RpcServer {
            server: server.to_owned(),
            cause: cause.to_string(),
        })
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
            connection.devices[0].memory();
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
        type AddServer = unsafe extern "C" fn(*const c_char) -> sys::ggml_backend_reg_t;
        static NEXT_NUMBER: AtomicU64 = AtomicU64::new(0);

        let relay = Relay::open(server.clone())?;
        // ggml remembers a server by this text for good, and ignores what follows the port.
        let number = NEXT_NUMBER.fetch_add(1, Ordering::Relaxed);
        let endpoint = CString::new(format!("{} #{number}", relay.address))?;
        // SAFETY: `AddServer` is that function's signature, the endpoint outlives the call,
        // and ggml never frees a registry entry.
        unsafe {
            let backend = sys::ggml_backend_reg_by_name(c"RPC".as_ptr());
            if backend.is_null() {
                return Err("the ggml-rpc library is not beside the plugin".into());
            }
            // The back end looks this up in a table of its own, not among its symbols.
            let name = c"ggml_backend_rpc_add_server";
            let function = sys::ggml_backend_reg_get_proc_address(backend, name.as_ptr());
            let add_server = std::mem::transmute::<*mut c_void, Option<AddServer>>(function);
            let add_server = add_server.ok_or("the RPC back end is incomplete")?;
            let added = guarded!(add_server(endpoint.as_ptr())).map_err(|_| NOT_A_SERVER)?;
            if added.is_null() {
                server.health.check()?;
                return Err("it offers no device".into());
            }
            let devices: Vec<_> = (0..sys::ggml_backend_reg_dev_count(added))
                .map(|index| Device(sys::ggml_backend_reg_dev_get(added, index)))
                .collect();
            let holder = guarded!(sys::ggml_backend_dev_init(devices[0].0, std::ptr::null()))?;
            Ok(Self {
                devices,
                server,
                holder,
            })
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        // SAFETY: this is the only owner.
        let _ = unsafe { guarded!(sys::ggml_backend_free(self.holder)) };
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
