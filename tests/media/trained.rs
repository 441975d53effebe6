//! SmolVLM, whose projector cuts an image into tiles of 64 cells and adds an overview.

use std::process::{Command, Stdio};

use image::{Rgb, RgbImage};
use serde_json::{Value, json};
use tempfile::NamedTempFile;
use test_support::{GENERATION, Scripted, Session, llama_tool, merged, model};

use crate::samples::{base64, png, png_frame};
use crate::{VISION, ask, image_part, picture, request, text_part};

const DESCRIBE: &str = "Describe the image.";
const RED: Rgb<u8> = Rgb([220, 0, 0]);
const BLUE: Rgb<u8> = Rgb([0, 0, 220]);

fn disc(colour: Rgb<u8>, width: u32, height: u32) -> RgbImage {
    RgbImage::from_fn(width, height, |x, y| {
        let distance = f64::hypot(x.abs_diff(width / 2).into(), y.abs_diff(height / 2).into());
        if distance < f64::from(height / 3) {
            colour
        } else {
            Rgb([255; 3])
        }
    })
}

fn smolvlm(params: Value) -> Session {
    let defaults = json!({"mmproj_path": model("smolvlm-projector")});
    Session::greedy(GENERATION, "smolvlm", merged(defaults, params))
}

/// A copy of the projector that scales images to this size, in place of 2,048.
fn projector_for(longest_edge: u32) -> NamedTempFile {
    const KEY: &[u8] = b"clip.vision.preproc_image_size";
    let mut bytes = std::fs::read(model("smolvlm-projector")).unwrap();
    let value = bytes.windows(KEY.len()).position(|it| it == KEY).unwrap() + KEY.len() + 4;
    bytes[value..value + 4].copy_from_slice(&longest_edge.to_le_bytes());
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    file
}

fn reference(projector: &NamedTempFile, image: &RgbImage) -> String {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, png(image)).unwrap();
    let mut program = Command::new(llama_tool("llama-mtmd-cli"));
    program
        .args(["-m", &model("smolvlm"), "-p", DESCRIBE])
        .stdin(Stdio::null());
    program
        .arg("--mmproj")
        .arg(projector.path())
        .arg("--image")
        .arg(file.path());
    // It may exit before its last tokens are printed, so it is asked for more than we are.
    let output = program
        .args("-n 64 -c 4096 --temp 0 -fa off --jinja --no-warmup".split(' '))
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8_lossy(&output.stdout).trim().to_owned()
}

#[test]
fn greedy_text_equals_llama_mtmd_clis_for_one_tile_and_for_several() {
    let (one, several) = (projector_for(512), projector_for(1024));
    for (projector, params, image, colour) in [
        (
            &one,
            json!({"mmproj_path": one.path()}),
            disc(RED, 384, 384),
            "red",
        ),
        (
            &several,
            json!({"image_max_tokens": 200}),
            disc(BLUE, 600, 300),
            "blue",
        ),
    ] {
        let expected = reference(projector, &image);
        // Ours round differently.
        let backend = json!({"backend": {"kernels": "ggml", "flash_attention": false}});
        let spoken = ask(
            &smolvlm(merged(params, backend)),
            [png_frame(&image)],
            DESCRIBE,
        )
        .spoken();
        assert!(
            spoken.contains(colour) && expected.starts_with(spoken.trim()),
            "{spoken:?} {expected:?}"
        );
    }
}

#[test]
fn image_max_tokens_lowers_the_number_of_tiles() {
    let square = request([image_part(&png(&disc(RED, 384, 384))), text_part(DESCRIBE)]);
    for (limit, tiles) in [(2000, 17), (1000, 10), (320, 5), (256, 1)] {
        let rendered = smolvlm(json!({"image_max_tokens": limit})).render(square.clone());
        let cells = rendered["tokens"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|&token| token == -1);
        assert_eq!(cells.count(), 64 * tiles, "{limit}");
    }
    let refused = smolvlm(json!({"image_max_tokens": 63}))
        .json(square)
        .ended();
    assert!(refused.error().contains("needs 64"), "{refused:?}");
}

fn call_camera(session: &Session) {
    let call = json!({"id": "1", "function": {"name": "camera", "arguments": "{}"}});
    let messages = json!([
        {"role": "user", "content": "What colour is the circle?"}, {"role": "assistant", "tool_calls": [call]},
    ]);
    session.command("reset", json!({}));
    session
        .command("append", json!({"messages": messages}))
        .ok();
}

#[test]
fn the_model_sees_an_image_in_a_tools_result() {
    let session = smolvlm(json!({"image_max_tokens": 64}));
    let mcp = json!({"type": "image", "mimeType": "image/png", "data": base64(&png(&disc(BLUE, 200, 200)))});
    for (content, colour) in [
        (
            json!([
                image_part(&png(&disc(RED, 200, 200))),
                text_part("Name its colour.")
            ]),
            "red",
        ),
        (
            json!({"content": [mcp, text_part("Name its colour.")], "isError": false}),
            "blue",
        ),
    ] {
        call_camera(&session);
        let reply = session
            .command("tool_result", json!({"id": "1", "content": content}))
            .ok();
        assert!(reply.spoken().to_lowercase().contains(colour), "{reply:?}");
        assert!(reply.stat("prompt_tokens") < 200);
    }
}

#[test]
fn a_result_with_an_image_needs_a_projector_and_stays_in_the_history() {
    let result = json!({"id": "1", "content": [image_part(&png(&picture(1)))]});
    let blind = Scripted::new(json!({})).silent();
    call_camera(&blind);
    assert_eq!(
        blind.command("tool_result", result.clone()).one("error")["code"],
        "no_projector"
    );
    blind
        .command("tool_result", json!({"id": "1", "content": "no camera"}))
        .ok()
        .ended();

    let session = crate::session(VISION, json!({}));
    call_camera(&session);
    session.command("tool_result", result).ok();
    assert!(
        session.render(json!({"prompt": "And?"}))["tokens"]
            .as_array()
            .unwrap()
            .contains(&json!(-1))
    );
}

#[test]
fn what_stands_beside_an_image_in_a_result_is_shown_as_json() {
    let named = json!({"type": "image", "data": "cat.jpg"});
    let link = json!({"type": "resource_link", "uri": "file:///a"});
    let mixed = json!({"content": [image_part(&png(&picture(1))), link], "isError": true});
    let session = crate::session(VISION, json!({}));
    for (content, shown) in [
        (json!([named]), ["cat.jpg"; 2]),
        (mixed, ["file:///a", "isError"]),
    ] {
        call_camera(&session);
        session
            .command("tool_result", json!({"id": "1", "content": content}))
            .ok();
        let prompt = session.prompt_for("And?");
        assert!(shown.iter().all(|it| prompt.contains(it)), "{prompt}");
    }
}
