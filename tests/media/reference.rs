//! The same files and prompts in `llama-mtmd-cli`.

use std::process::Command;

use serde_json::json;
use test_support::{llama_tool, model};

use crate::samples::{audio_frame, png, png_frame, sound, wav};
use crate::{AUDIO, MARKER, QUESTION, SAMPLE_RATE, VISION, ask, picture, session};
use test_support::child::greedy_reference;

fn reference(projector: &str, files: &[Vec<u8>], prompt: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    let save = |(index, file): (usize, &Vec<u8>)| {
        std::fs::write(folder.path().join(index.to_string()), file).unwrap();
        index.to_string()
    };
    let names: Vec<_> = files.iter().enumerate().map(save).collect();
    greedy_reference(
        Command::new(llama_tool("llama-mtmd-cli"))
            .current_dir(&folder)
            .args(["-m", &model("tiny-llama"), "--mmproj", &model(projector)])
            .args(["--image", &names.join(","), "-p", prompt, "--jinja"]),
    )
}

#[test]
fn an_image_gives_the_reference_text() {
    let texts = [1, 2].map(|seed| {
        let expected = reference(VISION, &[png(&picture(seed))], QUESTION);
        let reply = ask(
            &session(VISION, json!({})),
            [png_frame(&picture(seed))],
            QUESTION,
        );
        assert_eq!(reply.spoken().trim(), expected);
        expected
    });
    assert_ne!(texts[0], texts[1]);
}

#[test]
fn markers_place_several_images() {
    let prompt = format!("Is {MARKER} brighter than {MARKER}?");
    let texts = [[3, 4], [4, 3]].map(|seeds| {
        let pictures = seeds.map(picture);
        let expected = reference(VISION, &pictures.each_ref().map(png), &prompt);
        let reply = ask(
            &session(VISION, json!({})),
            pictures.iter().map(png_frame),
            &prompt,
        );
        assert_eq!(reply.spoken().trim(), expected);
        expected
    });
    assert_ne!(texts[0], texts[1]);
}

#[test]
fn audio_gives_the_reference_text() {
    // The encoder takes 30 seconds at a time.
    let texts = [(200.0, 4), (900.0, 4), (100.0, 35)].map(|(hertz, seconds)| {
        let clip = sound(hertz, seconds, SAMPLE_RATE);
        let expected = reference(AUDIO, &[wav(&clip, SAMPLE_RATE)], QUESTION);
        let reply = ask(
            &session(AUDIO, json!({})),
            [audio_frame(&clip, SAMPLE_RATE, 1)],
            QUESTION,
        );
        assert_eq!(reply.spoken().trim(), expected);
        expected
    });
    assert_ne!(texts[0], texts[1]);
}
