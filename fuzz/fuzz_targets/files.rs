//! GGUF headers, vector files, saved conversations, hub references, text, and media.
//! The first byte of an input chooses the parser.

#![no_main]

use std::io::Cursor;
use std::path::{Component, Path};

use files::GgufRole;
use files::media::{self, Media, PixelLayout};
use files::parsers::{self, Header, HubReference, Sample, ShardName, Wanted};

const PARSERS: [fn(&[u8]); 8] = [gguf, vectors, saved, hub, text, data_url, encoded, pixels];

libfuzzer_sys::fuzz_target!(init: llama_cpp_plugin_fuzz::plant("files", seeds()), |input: &[u8]| {
    if let [choice, bytes @ ..] = input {
        PARSERS[usize::from(*choice) % PARSERS.len()](bytes);
    }
});

fn gguf(bytes: &[u8]) {
    let Ok(header) = Header::read(Cursor::new(bytes), bytes.len() as u64) else {
        return;
    };
    parsers::is_model(&header);
    let mut end = header.bytes;
    for tensor in &header.tensors {
        assert!(end <= tensor.data.start && tensor.data.start <= tensor.data.end);
        end = tensor.data.end;
    }
    assert!(end <= bytes.len() as u64);
}

fn vectors(bytes: &[u8]) {
    for vector in parsers::vectors(bytes).iter().flatten() {
        assert!(!vector.values.is_empty() && vector.values.iter().all(|value| value.is_finite()));
    }
}

/// Also with a right checksum put before it, which no fuzzer would find.
fn saved(bytes: &[u8]) {
    let checksum = files::copy_with_sha256(bytes, std::io::sink()).unwrap().1;
    let head = format!("llama-cpp conversation 1\nsha256 {checksum}\n");
    for file in [bytes, &[head.as_bytes(), bytes].concat()] {
        let _ = parsers::saved_conversation(file, file.len() as u64);
    }
}

/// A reference on the first line, and a repository's files on the others.
fn hub(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let mut lines = text.split('\n').map(str::to_owned);
    let Ok(Some(reference)) = HubReference::parse(&lines.next().unwrap_or_default()) else {
        return;
    };
    let again = HubReference::parse(&reference.to_string()).unwrap();
    assert_eq!(again.as_ref(), Some(&reference));
    let stays_inside = |path: &str| {
        (Path::new(path).components()).all(|part| matches!(part, Component::Normal(_)))
    };
    assert!(stays_inside(&reference.repo) && stays_inside(&reference.revision));
    if let Wanted::File(file) = &reference.wanted {
        assert!(stays_inside(file));
    }
    let listed: Vec<String> = lines.collect();
    for role in [GgufRole::Model, GgufRole::Projector] {
        if let Ok(file) = parsers::choose(&listed, &reference.wanted, role, None) {
            assert!(listed.contains(&file));
            if ShardName::parse(&file).is_none_or(|shard| shard.count < 100) {
                assert!(ShardName::all(&file).contains(&file));
            }
        }
    }
}

fn text(bytes: &[u8]) {
    if let Ok(text) = parsers::text(bytes) {
        assert!(!text.contains(['\r', '\0']) && !text.starts_with('\u{FEFF}'));
    }
}

fn data_url(bytes: &[u8]) {
    check_media(Media::from_data_url(&String::from_utf8_lossy(bytes)));
}

fn encoded(bytes: &[u8]) {
    check_media(Media::from_encoded(bytes));
}

fn pixels(bytes: &[u8]) {
    use PixelLayout::{Nv12, Rgb24, Rgba32, Yuv420p};
    if let [width, height, data @ ..] = bytes {
        for layout in [Rgb24, Rgba32, Yuv420p, Nv12] {
            check_media(Media::from_pixels(
                data,
                (*width).into(),
                (*height).into(),
                layout,
            ));
        }
    }
}

fn check_media(media: Result<Media, media::MediaError>) {
    match media.and_then(|media| media.resampled(16_000)) {
        Ok(Media::Image { width, height, rgb }) => {
            assert!(!rgb.is_empty() && rgb.len() == 3 * width as usize * height as usize);
        }
        Ok(Media::Audio { samples, .. }) => {
            assert!(!samples.is_empty() && samples.iter().all(|sample| sample.is_finite()));
        }
        Err(_) => {}
    }
}

fn seeds() -> Vec<Vec<u8>> {
    let picture = |format| {
        let image = image::RgbImage::from_fn(5, 3, |x, y| [x as u8 * 50, y as u8 * 80, 9].into());
        let mut file = Cursor::new(Vec::new());
        image.write_to(&mut file, format).unwrap();
        file.into_inner()
    };
    let wav = b"RIFF\x2C\0\0\0WAVEfmt \x10\0\0\0\x01\0\x02\0\x40\x1F\0\0\0\x7D\0\0\x04\0\x10\0\
                data\x08\0\0\0abcdefgh";
    let npy = b"\x93NUMPY\x01\0\x38\0{'descr': '<f4', 'fortran_order': False, 'shape': (2,)}\n\
                abcdefgh";
    let record = br#"{"conversation":{"a":[1]},"cache":{"engine":"e","keys":[1,2]}}"#;
    let model = Sample::model().integer("general.alignment", 32);
    let control = Sample::of("controlvector").tensor("direction.1", &[1.0, 2.0]);
    let listing = "\nQ8_0/m-00001-of-00002.gguf\nm-Q4_K_M.gguf\nmmproj-F16.gguf";
    let seeds: [(u8, Vec<u8>); 14] = [
        (0, model.tensor("b", &[3.0]).bytes()),
        (1, control.tensor("direction.2", &[3.0, 4.0]).bytes()),
        (1, npy.into()),
        (2, [&record[..], b"\nstate"].concat()),
        (3, format!("hf:owner/repo@v1:Q8_0{listing}").into()),
        (3, format!("hf:owner/repo/m-Q4_K_M.gguf{listing}").into()),
        (4, b"\xFF\xFEa\0\r\0\n\0".into()),
        (4, "\u{FEFF}é\r\n".into()),
        (5, b"data:image/png;base64,iVBORw0KGgo=".into()),
        (6, picture(image::ImageFormat::Png)),
        (6, picture(image::ImageFormat::Jpeg)),
        (6, picture(image::ImageFormat::WebP)),
        (6, wav.into()),
        (7, b"\x02\x02abcdef".into()),
    ];
    seeds
        .map(|(parser, bytes)| [vec![parser], bytes].concat())
        .into()
}
