//! As much of ggml's RPC protocol as the relay needs.
//!
//! A request is a command byte, a size and a body. A reply, which only some commands get, is a size
//! and a body. Sizes have 64 bits.

pub const HELLO: u8 = 14;
/// The transports that a peer offers besides TCP.
pub const CAPABILITY_BYTES: usize = 24;
pub const VERSION_BYTES: usize = 4;
pub type Hello = [u8; VERSION_BYTES + CAPABILITY_BYTES];

const ALLOC_BUFFER: u8 = 0;
const GET_ALIGNMENT: u8 = 1;
const GET_MAX_SIZE: u8 = 2;
const BUFFER_GET_BASE: u8 = 3;
const SET_TENSOR_HASH: u8 = 7;
const GET_TENSOR: u8 = 8;
const COPY_TENSOR: u8 = 9;
const GET_DEVICE_MEMORY: u8 = 11;
const GET_ALLOC_SIZE: u8 = 13;
const DEVICE_COUNT: u8 = 15;
const GET_TENSOR_2D: u8 = 19;
const COMM_INIT: u8 = 20;

/// ggml asserts that alignments, sizes and addresses are not 0.
const NOT_ZERO: [u8; 8] = (1u64 << 20).to_le_bytes();

pub struct Reply {
    pub bytes: u64,
    /// What ggml is told in place of a lost server's reply. Zeros follow it.
    pub stand_in: &'static [u8],
}

/// `None` for a command that gets no reply.
pub fn reply_to(command: u8, body: &[u8]) -> Option<Reply> {
    let field_from_end = |index: usize| {
        let field = body.as_rchunks().1.iter().rev().nth(index);
        field.map_or(0, |bytes| u64::from_le_bytes(*bytes))
    };
    let (bytes, stand_in): (u64, &[u8]) = match command {
        ALLOC_BUFFER | GET_DEVICE_MEMORY => (16, &[]),
        GET_ALIGNMENT | GET_MAX_SIZE | BUFFER_GET_BASE => (8, &NOT_ZERO),
        GET_ALLOC_SIZE => (8, &[]),
        DEVICE_COUNT => (4, &[]),
        SET_TENSOR_HASH | COPY_TENSOR | COMM_INIT => (1, &[1]),
        GET_TENSOR => (field_from_end(0), &[]),
        GET_TENSOR_2D => (field_from_end(2).saturating_mul(field_from_end(1)), &[]),
        _ => return None,
    };
    Some(Reply { bytes, stand_in })
}
