//! Connections to ggml RPC servers.
//!
//! A server serves one client at a time, and ggml waits for it without a time limit. So the
//! process keeps one connection to each server, and greets the server itself before ggml does.

use std::collections::BTreeMap;
use std::error::Error;
use std::ffi::{CString, c_char, c_void};
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream, ToSocketAddrs};
use std::sync::{Arc, Weak};
use std::time::Duration;

use engine::{EngineError, Health};
use parking_lot::Mutex;

use crate::{Device, guarded, sys};

const TIMEOUT: Duration = Duration::from_secs(3);
const HELLO_COMMAND: u8 = 14;
/// The transports that a peer offers besides TCP.
const CAPABILITY_BYTES: usize = 24;
const VERSION_BYTES: usize = 4;
const NOT_A_SERVER: &str =
    "it is not a ggml-rpc-server of the llama.cpp version that the plugin has";

static CONNECTIONS: Mutex<BTreeMap<SocketAddr, Weak<Connection>>> = Mutex::new(BTreeMap::new());

pub struct Connection {
    pub devices: Vec<Device>,
    /// ggml keeps its socket open for as long as this lives.
    holder: sys::ggml_backend_t,
}

// SAFETY: the holder is only ever freed.
unsafe impl Send for Connection {}
// SAFETY: as above.
unsafe impl Sync for Connection {}

impl Connection {
    /// Connects to `host:port`, or finds it connected.
    pub fn shared(server: &str) -> Result<Arc<Self>, EngineError> {
        Health::of_rpc().depend_on()?;
        let connection = Self::find_or_open(server).map_err(|cause| EngineError::RpcServer {
            server: server.to_owned(),
            cause: cause.to_string(),
        })?;
        // If the server died while it was idle, that should show here, where no lock is held.
        connection.devices[0].memory();
        Ok(connection)
    }

    fn find_or_open(server: &str) -> Result<Arc<Self>, Box<dyn Error>> {
        let address = resolve(server)?;
        let mut connections = CONNECTIONS.lock();
        if let Some(connection) = connections.get(&address).and_then(Weak::upgrade) {
            return Ok(connection);
        }
        handshake(address)?;
        let connection = Arc::new(Self::open(address)?);
        connections.insert(address, Arc::downgrade(&connection));
        Ok(connection)
    }

    fn open(address: SocketAddr) -> Result<Self, Box<dyn Error>> {
        type AddServer = unsafe extern "C" fn(*const c_char) -> sys::ggml_backend_reg_t;

        let endpoint = CString::new(address.to_string())?;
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
                return Err("it offers no device".into());
            }
            let devices: Vec<_> = (0..sys::ggml_backend_reg_dev_count(added))
                .map(|index| Device(sys::ggml_backend_reg_dev_get(added, index)))
                .collect();
            let holder = guarded!(sys::ggml_backend_dev_init(devices[0].0, std::ptr::null()))?;
            Ok(Self { devices, holder })
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        // Closing joins ggml's thread, which never ends once its server is lost.
        if Health::of_rpc().check().is_ok() {
            // SAFETY: this is the only owner.
            let _ = unsafe { guarded!(sys::ggml_backend_free(self.holder)) };
        }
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

fn handshake(address: SocketAddr) -> Result<(), String> {
    let connect = || {
        let stream = TcpStream::connect_timeout(&address, TIMEOUT)?;
        stream.set_read_timeout(Some(TIMEOUT)).map(|()| stream)
    };
    let connect = || connect().map_err(|error| error.to_string());
    let failure = |error: io::Error| match error.kind() {
        ErrorKind::WouldBlock | ErrorKind::TimedOut => format!(
            "it gave no answer in {} s; it is serving another process, or is no ggml-rpc-server",
            TIMEOUT.as_secs()
        ),
        _ => NOT_A_SERVER.to_owned(),
    };
    wait_until_free(connect()?).map_err(failure)?;
    exchange_hellos(connect()?).map_err(failure)
}

/// Asks nothing, since a busy server dies of SIGPIPE when it later answers a client that has left.
fn wait_until_free(mut stream: TcpStream) -> io::Result<()> {
    stream.shutdown(Shutdown::Write)?;
    stream.read(&mut [0]).map(drop)
}

fn exchange_hellos(mut stream: TcpStream) -> io::Result<()> {
    let size = (CAPABILITY_BYTES as u64).to_le_bytes();
    stream.write_all(&[&[HELLO_COMMAND][..], &size, &[0; CAPABILITY_BYTES]].concat())?;
    let (mut size, mut reply) = ([0; 8], [0; VERSION_BYTES + CAPABILITY_BYTES]);
    stream.read_exact(&mut size)?;
    if u64::from_le_bytes(size) == reply.len() as u64 {
        stream.read_exact(&mut reply)
    } else {
        Err(ErrorKind::InvalidData.into())
    }
}
