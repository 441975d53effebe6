//! One vector from a file that `numpy.save` wrote.

use half::f16;
use npyz::{DType, NpyFile, TypeChar};

use super::error::Fault;

pub const MAGIC: &[u8] = b"\x93NUMPY";
const MAX_HEADER_BYTES: usize = 1024;

pub fn parse(bytes: &[u8]) -> Result<Vec<f32>, Fault> {
    check_header(bytes)?;
    let file = NpyFile::new(bytes).map_err(|_| Fault::damaged("its header cannot be read"))?;
    if file.shape().contains(&0) || file.shape().iter().filter(|&&size| size > 1).count() != 1 {
        return Err(Fault::new(format!(
            "holds an array of shape {:?}, not one vector; save one row to a file, or use a \
             control-vector GGUF for several layers",
            file.shape()
        )));
    }
    let count = file.len();
    let cut_short = || Fault::new(format!("is cut short: it should hold {count} values"));
    if count > bytes.len() as u64 {
        return Err(cut_short());
    }
    let dtype = file.dtype();
    let float_size = match &dtype {
        DType::Plain(plain) if plain.type_char() == TypeChar::Float => plain.size_field(),
        _ => 0,
    };
    let values = match float_size {
        2 => (file.into_vec::<f16>()).map(|all| all.into_iter().map(f32::from).collect()),
        4 => file.into_vec::<f32>(),
        8 => (file.into_vec::<f64>()).map(|all| all.into_iter().map(|one| one as f32).collect()),
        _ => {
            return Err(Fault::new(format!(
                "holds values of type {}; save them as float16, float32 or float64",
                dtype.descr()
            )));
        }
    };
    values.map_err(|_| cut_short())
}

/// npyz trusts a header: it allocates the stated length, recurses into brackets and multiplies
/// the shape unchecked. The header of a plain array is short and flat, with few digits.
fn check_header(bytes: &[u8]) -> Result<(), Fault> {
    let header = match bytes.strip_prefix(MAGIC) {
        Some([1, _, a, b, rest @ ..]) => rest.get(..usize::from(u16::from_le_bytes([*a, *b]))),
        Some([2 | 3, _, a, b, c, d, rest @ ..]) => {
            rest.get(..u32::from_le_bytes([*a, *b, *c, *d]) as usize)
        }
        _ => None,
    };
    let header = header.ok_or_else(|| Fault::damaged("its header is incomplete"))?;
    let count = |set: &[u8]| header.iter().filter(|byte| set.contains(byte)).count();
    let plain = header.len() <= MAX_HEADER_BYTES
        && count(b"{([") <= 2
        && count(b"0123456789") <= 18
        && count(b"xX") == 0;
    if !plain {
        return Err(Fault::new("does not hold a plain array of floats"));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn npy(descr: &str, shape: &str, data: &[u8]) -> Vec<u8> {
        let header = format!("{{'descr': {descr}, 'fortran_order': False, 'shape': {shape}, }}\n");
        let length = (header.len() as u16).to_le_bytes();
        [MAGIC, &[1, 0], &length, header.as_bytes(), data].concat()
    }

    #[test]
    fn floats_of_any_width_and_byte_order_are_read() {
        let files = [
            npy("'<f2'", "(2,)", &[0x00, 0x3E, 0x00, 0xC0]),
            npy(
                "'<f4'",
                "(1, 2)",
                &[1.5f32, -2.0].map(f32::to_le_bytes).concat(),
            ),
            npy(
                "'>f4'",
                "(2, 1)",
                &[1.5f32, -2.0].map(f32::to_be_bytes).concat(),
            ),
            npy(
                "'<f8'",
                "(2,)",
                &[1.5f64, -2.0].map(f64::to_le_bytes).concat(),
            ),
        ];
        for file in files {
            assert_eq!(parse(&file).unwrap(), [1.5, -2.0]);
        }
    }

    #[test]
    fn anything_but_one_vector_of_floats_is_refused() {
        let deep = format!("{}{}", "[".repeat(400), "]".repeat(400));
        let huge = "(99999999999, 99999999999)";
        for (descr, shape, cause) in [
            ("'<f4'", "(2, 3)", "shape [2, 3]"),
            ("'<f4'", "(0,)", "shape [0]"),
            ("'<f4'", "()", "shape []"),
            ("'<f4'", "(7,)", "cut short"),
            ("'<f4'", "(99999999999,)", "cut short"),
            ("'<i4'", "(6,)", "'<i4'"),
            ("'|O'", "(6,)", "'|O'"),
            ("'<f4'", huge, "plain array"),
            (&deep, "(6,)", "plain array"),
        ] {
            let fault = parse(&npy(descr, shape, &[0; 24])).unwrap_err().to_string();
            assert!(fault.contains(cause), "{fault}");
        }
    }
}
