//! Steering vectors from `.npy` files and from llama.cpp's control-vector files.

use std::io::Cursor;
use std::path::Path;

use half::f16;

use super::disk::read_limited;
use super::error::{Fault, FileError};
use super::gguf::{self, GgufRole, Header, TensorInfo};
use super::npy;

const MAX_VECTOR_FILE_BYTES: u64 = 64 << 20;

#[derive(Debug, Clone, PartialEq)]
pub struct StoredVector {
    /// The `n` of `l_out-n`, when the file names it.
    pub layer: Option<usize>,
    pub values: Vec<f32>,
}

/// The vectors of a file, by rising layer. All have one length, and every value is finite.
pub fn read_vectors(path: &Path) -> Result<Vec<StoredVector>, FileError> {
    parse(&read_limited(path, MAX_VECTOR_FILE_BYTES)?).map_err(|fault| fault.in_file(path))
}

pub fn parse(bytes: &[u8]) -> Result<Vec<StoredVector>, Fault> {
    let vectors = if bytes.starts_with(npy::MAGIC) {
        let values = npy::parse(bytes)?;
        vec![StoredVector {
            layer: None,
            values,
        }]
    } else if bytes.starts_with(gguf::MAGIC) {
        control_vectors(bytes)?
    } else {
        let what = gguf::describe_other_file(bytes).unwrap_or("is of an unknown format");
        return Err(Fault::new(format!(
            "{what}; a vector file is a .npy array or a control-vector GGUF"
        )));
    };
    for vector in &vectors {
        if let Some(index) = vector.values.iter().position(|value| !value.is_finite()) {
            let value = vector.values[index];
            return Err(Fault::new(format!("holds {value} at index {index}")));
        }
        let (first, this) = (vectors[0].values.len(), vector.values.len());
        if this != first {
            let fault = format!("holds vectors of different lengths, {first} and {this}");
            return Err(Fault::new(fault));
        }
    }
    Ok(vectors)
}

fn control_vectors(bytes: &[u8]) -> Result<Vec<StoredVector>, Fault> {
    let header = Header::read(Cursor::new(bytes), bytes.len() as u64)?;
    GgufRole::ControlVector.require(&header)?;
    let mut vectors = (header.tensors.iter())
        .map(|tensor| direction(tensor, bytes))
        .collect::<Result<Vec<_>, _>>()?;
    if vectors.is_empty() {
        return Err(Fault::new("holds no direction"));
    }
    vectors.sort_by_key(|vector| vector.layer);
    Ok(vectors)
}

/// llama.cpp adds the tensor `direction.N` to the output of zero-based block `N`.
fn direction(tensor: &TensorInfo, file: &[u8]) -> Result<StoredVector, Fault> {
    let wrong = |what| Fault::new(format!("has a tensor {:?} that {what}", tensor.name));
    let layer = (tensor.name.strip_prefix("direction."))
        .and_then(|number| number.parse().ok())
        .ok_or_else(|| wrong("is not named direction.LAYER"))?;
    if tensor.data.is_empty() || tensor.shape.iter().skip(1).any(|&size| size != 1) {
        return Err(wrong("is not a vector"));
    }
    let data = &file[tensor.data.start as usize..tensor.data.end as usize];
    let values = match tensor.ggml_type {
        gguf::TYPE_F32 => (data.as_chunks().0.iter())
            .map(|bytes| f32::from_le_bytes(*bytes))
            .collect(),
        gguf::TYPE_F16 => (data.as_chunks().0.iter())
            .map(|bytes| f16::from_le_bytes(*bytes).into())
            .collect(),
        _ => return Err(wrong("is neither F32 nor F16")),
    };
    Ok(StoredVector {
        layer: Some(layer),
        values,
    })
}

#[cfg(test)]
mod tests {
    use super::gguf::Sample;
    use super::*;

    fn control() -> Sample {
        Sample::of("controlvector")
    }

    #[test]
    fn directions_keep_their_layer_numbers() {
        let file =
            (control().tensor("direction.12", &[3.0, 4.0])).tensor("direction.1", &[1.0, 2.0]);
        let found = parse(&file.bytes()).unwrap();
        let found: Vec<_> = found.iter().map(|v| (v.layer, &v.values[..])).collect();
        assert_eq!(found, [(Some(1), &[1.0, 2.0][..]), (Some(12), &[3.0, 4.0])]);
    }

    #[test]
    fn a_bad_file_is_refused_with_its_cause() {
        let one = || control().tensor("direction.1", &[1.0]);
        for (file, cause) in [
            (control(), "no direction"),
            (one().tensor("direction.x", &[1.0]), "direction.LAYER"),
            (one().tensor("direction.2", &[1.0, 2.0]), "lengths, 1 and 2"),
            (one().tensor("direction.2", &[f32::NAN]), "NaN at index 0"),
            (Sample::model(), "is a model"),
        ] {
            let fault = parse(&file.bytes()).unwrap_err().to_string();
            assert!(fault.contains(cause), "{fault}");
        }
        let fault = parse(b"0.1, 0.2").unwrap_err().to_string();
        assert!(fault.contains(".npy array or a control-vector GGUF"));
    }
}
