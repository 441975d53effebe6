//! Servers that cannot be used.

use std::io::Write;
use std::net::TcpStream;

use serde_json::json;
use test_support::{GENERATION, Session, model};

use crate::server::{Server, listen};
use crate::{MODEL, in_own_process, on};

#[track_caller]
fn assert_refused(server: &str, cause: &str) {
    let params = on(
        &[server],
        json!("auto"),
        json!({"model_path": model(MODEL)}),
    );
    let refusal = Session::refusal(GENERATION, params);
    let expected = format!("cannot use the RPC server {server}: {cause}");
    assert!(refusal.contains(&expected), "{refusal}");
}

#[test]
fn a_wrong_address_is_named() {
    // Nothing listens on a client's port, and nothing else can take it.
    let (_listener, address) = listen();
    let client = TcpStream::connect(address).unwrap();
    let closed = client.local_addr().unwrap().to_string();
    assert_refused(&closed, "Connection refused");
    assert_refused("localhost", "expected host:port");
    assert_refused("127.0.0.1:99999", "expected host:port");
    assert_refused("[::1]:50052", "ggml needs an IPv4 address");
}

#[test]
fn another_kind_of_server_or_another_version_is_named() {
    let mut version_99 = [0; 36];
    (version_99[0], version_99[8]) = (28, 99);
    let http = b"HTTP/1.1 400 Bad Request\r\nContent-Length: 0\r\n\r\n";
    for reply in [http.to_vec(), version_99.to_vec()] {
        let (listener, address) = listen();
        std::thread::spawn(move || {
            for mut client in listener.incoming().flatten() {
                let _ = client.write_all(&reply);
                let _ = std::io::copy(&mut client, &mut std::io::sink());
            }
        });
        assert_refused(
            &address,
            "it is not a ggml-rpc-server of the llama.cpp version",
        );
    }
}

#[test]
fn a_busy_server_is_refused_until_it_is_free() {
    in_own_process(|| {
        let server = Server::start();
        let other_client = TcpStream::connect(&server.address).unwrap();
        assert_refused(&server.address, "it gave no answer in 3 s");
        drop(other_client);
        let params = on(&[&server.address], json!("auto"), json!({}));
        let session = Session::greedy(GENERATION, MODEL, params);
        assert_eq!(session.turn("hello").stat("completion_tokens"), 24);
    });
}
