//! A hub whose name only a proxy on loopback knows.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::mpsc::{Receiver, channel};

use crate::server::Hub;
use crate::user::User;
use crate::{REFERENCE, hub_with_one_model, reply_of};

const HUB_NAME: &str = "hub.invalid";

/// Reads what a client says to a proxy. Gives that as text, and what the hub is to get of it.
type Greeting = fn(&TcpStream) -> io::Result<(String, String)>;

/// Gives its address, and the greeting of each client.
fn proxy_for(hub: &Hub, greet: Greeting) -> (String, Receiver<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, hub) = (
        listener.local_addr().unwrap().to_string(),
        hub.url.replace("http://", ""),
    );
    let (sender, greetings) = channel();
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let ((greeting, request), hub) =
                (greet(&client).unwrap(), TcpStream::connect(&hub).unwrap());
            let _ = sender.send(greeting);
            (&hub).write_all(request.as_bytes()).unwrap();
            std::thread::scope(|scope| {
                scope.spawn(|| io::copy(&mut &client, &mut &hub));
                let _ = io::copy(&mut &hub, &mut &client);
                let _ = client.shutdown(Shutdown::Both);
            });
        }
    });
    (address, greetings)
}

fn http(client: &TcpStream) -> io::Result<(String, String)> {
    let lines = BufReader::new(client).lines().map_while(Result::ok);
    let head: String = lines
        .take_while(|line| !line.is_empty())
        .map(|line| line + "\r\n")
        .collect();
    let request = head.replacen(&format!(" http://{HUB_NAME}"), " ", 1) + "\r\n";
    Ok((head, request))
}

fn socks(mut client: &TcpStream) -> io::Result<(String, String)> {
    let read = |mut client: &TcpStream, count: u8| {
        let mut bytes = vec![0; count.into()];
        client.read_exact(&mut bytes).map(|()| bytes)
    };
    read(client, read(client, 2)?[1])?;
    client.write_all(&[5, 0])?;
    let name = read(client, read(client, 5)?[4])?;
    read(client, 2)?;
    client.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0])?;
    Ok((String::from_utf8_lossy(&name).into_owned(), String::new()))
}

fn greetings_through(variable: &'static str, scheme: &str, greet: Greeting) -> Vec<String> {
    let hub = hub_with_one_model();
    let (address, greetings) = proxy_for(&hub, greet);
    let mut user = User::of(&hub);
    user.set("HF_ENDPOINT", &format!("http://{HUB_NAME}"));
    user.set(variable, &format!("{scheme}{address}"));
    assert_eq!(user.start(REFERENCE), reply_of("tiny-llama"));
    greetings.try_iter().collect()
}

#[test]
fn an_http_proxy_gets_its_password() {
    let greetings = greetings_through("http_proxy", "http://me:p%40ss@", http);
    assert!(greetings.len() >= 2);
    assert!(
        greetings
            .iter()
            .all(|head| head.contains("Basic bWU6cEBzcw==")),
        "{greetings:?}"
    );
}

#[test]
fn a_socks_proxy_resolves_the_name() {
    let names = greetings_through("ALL_PROXY", "socks5h://", socks);
    assert!(names.len() >= 2 && names.iter().all(|name| name == HUB_NAME));
}
