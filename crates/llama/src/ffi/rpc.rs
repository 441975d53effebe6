//! ggml's client for an RPC server.

use std::ffi::{CStr, c_char, c_void};

use engine::NativeError;

use super::{Device, guarded, sys};

type AddServer = unsafe extern "C" fn(*const c_char) -> sys::ggml_backend_reg_t;

/// ggml keeps its socket open for as long as this lives.
pub struct RpcDevices {
    pub devices: Vec<Device>,
    holder: sys::ggml_backend_t,
}

// SAFETY: the holder is only ever freed.
unsafe impl Send for RpcDevices {}
// SAFETY: as above.
unsafe impl Sync for RpcDevices {}

impl RpcDevices {
    /// `None` if the server offers no device. `refused` is the error for one that ggml rejects.
    pub fn connect(endpoint: &CStr, refused: &str) -> Result<Option<Self>, NativeError> {
        let add_server = add_server()?;
        // SAFETY: the endpoint outlives the call, and ggml never frees a registry entry.
        unsafe {
            let added = guarded!(add_server(endpoint.as_ptr()));
            let added = added.map_err(|_| NativeError(refused.into()))?;
            if added.is_null() {
                return Ok(None);
            }
            let devices: Vec<_> = (0..sys::ggml_backend_reg_dev_count(added))
                .map(|index| Device(sys::ggml_backend_reg_dev_get(added, index)))
                .collect();
            let holder = guarded!(sys::ggml_backend_dev_init(devices[0].0, std::ptr::null()))?;
            Ok(Some(Self { devices, holder }))
        }
    }
}

fn add_server() -> Result<AddServer, NativeError> {
    // SAFETY: `AddServer` is that function's signature.
    unsafe {
        let backend = sys::ggml_backend_reg_by_name(c"RPC".as_ptr());
        if backend.is_null() {
            return Err(NativeError(
                "the ggml-rpc library is not beside the plugin".into(),
            ));
        }
        // The back end looks this up in a table of its own, not among its symbols.
        let name = c"ggml_backend_rpc_add_server";
        let function = sys::ggml_backend_reg_get_proc_address(backend, name.as_ptr());
        std::mem::transmute::<*mut c_void, Option<AddServer>>(function)
            .ok_or_else(|| NativeError("the RPC back end is incomplete".into()))
    }
}

impl Drop for RpcDevices {
    fn drop(&mut self) {
        // SAFETY: this is the only owner.
        let _ = unsafe { guarded!(sys::ggml_backend_free(self.holder)) };
    }
}
