//! A `llama-server` of our own on loopback, and a client that keeps its conversations.

use std::io::{BufRead, BufReader, Read};
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::NamedTempFile;
use test_support::{cache_dir, merged, model};

use crate::bench::Bench;
use crate::side::{Conversation, Load, Side, Turn, count};

/// Its fastest on a CPU. The prompt cache is on by default. Each conversation has a slot of its
/// own, so copying idle slots away at each request would only cost time.
const CHAT_FLAGS: &str = "--flash-attn off --batch-size 512 --no-kv-unified --no-cache-idle-slots";
const START_TIMEOUT: Duration = Duration::from_secs(120);

pub struct Server {
    process: Child,
    address: String,
    agent: ureq::Agent,
}

impl Server {
    pub fn start(bench: &Bench, flags: &str) -> Self {
        let program = cache_dir().join("peer/bin/llama-server");
        let free = TcpListener::bind("127.0.0.1:0").and_then(|socket| socket.local_addr());
        let port = free.expect("a free port").port();
        let log = NamedTempFile::new().expect("a file for the server's log");
        let flags = format!(
            "--host 127.0.0.1 --port {port} --offline --no-ui --threads {} {flags} {}",
            bench.threads, bench.server_flags
        );
        let process = Command::new(&program)
            .args(["--model", &model(&bench.model)])
            .args(flags.split_whitespace())
            .stdout(Stdio::null())
            .stderr(log.reopen().expect("the log opens"))
            .spawn()
            .unwrap_or_else(|error| {
                panic!(
                    "{}: {error}; scripts/build-peer.sh builds it",
                    program.display()
                )
            });
        let mut server = Self {
            process,
            address: format!("http://127.0.0.1:{port}"),
            // The server may close a connection just as the next request would reuse it.
            agent: ureq::builder().max_idle_connections(0).build(),
        };
        assert!(
            server.becomes_ready(),
            "llama-server {flags} did not start:\n{}",
            std::fs::read_to_string(&log).unwrap_or_default()
        );
        server
    }

    fn becomes_ready(&mut self) -> bool {
        let (start, health) = (Instant::now(), format!("{}/health", self.address));
        while start.elapsed() < START_TIMEOUT && matches!(self.process.try_wait(), Ok(None)) {
            if self.agent.get(&health).call().is_ok() {
                return true;
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        false
    }

    pub fn post(&self, path: &str, body: &Value) -> impl BufRead + use<> {
        let request = self.agent.post(&format!("{}{path}", self.address));
        match request.send_string(&body.to_string()) {
            Ok(response) => BufReader::new(response.into_reader()),
            Err(ureq::Error::Status(status, response)) => {
                panic!("llama-server: {status} {:?}", response.into_string())
            }
            Err(error) => panic!("llama-server: {error}"),
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

pub struct ChatServer {
    server: Server,
    load: Load,
    sends_ahead: bool,
    /// False if there are too few, and the server chooses.
    has_slot_for_each: bool,
    opened: AtomicUsize,
}

impl ChatServer {
    pub fn start(bench: &Bench, load: Load) -> Self {
        Self::start_with(bench, load, load.conversations, "")
    }

    pub fn start_with(bench: &Bench, load: Load, slots: usize, flags: &str) -> Self {
        let tokens = slots * load.context_size;
        let flags = format!("{CHAT_FLAGS} --parallel {slots} --ctx-size {tokens} {flags}");
        Self {
            server: Server::start(bench, &flags),
            load,
            sends_ahead: false,
            has_slot_for_each: slots >= load.conversations,
            opened: AtomicUsize::new(0),
        }
    }

    /// Its client sends the system prompt and each partial as a request for no tokens.
    pub fn sending_ahead(mut self) -> Self {
        self.sends_ahead = true;
        self
    }
}

impl Side for ChatServer {
    fn open(&self, system_prompt: &str) -> Box<dyn Conversation + '_> {
        let mut chat = Chat {
            side: self,
            slot: self.opened.fetch_add(1, Ordering::Relaxed) % self.load.conversations,
            history: vec![message("system", system_prompt)],
        };
        chat.partial("");
        Box::new(chat)
    }
}

struct Chat<'a> {
    side: &'a ChatServer,
    slot: usize,
    history: Vec<Value>,
}

fn message(role: &str, content: &str) -> Value {
    json!({"role": role, "content": content})
}

impl Chat<'_> {
    fn send(&self, text: &str, options: Value) -> impl BufRead + use<> {
        let messages = [&self.history[..], &[message("user", text)]].concat();
        let chat = json!({
            "messages": messages,
            "id_slot": if self.side.has_slot_for_each { self.slot as i64 } else { -1 },
            "cache_prompt": true,
            "chat_template_kwargs": {"enable_thinking": false},
        });
        let body = merged(merged(self.side.load.sampling(), chat), options);
        self.side.server.post("/v1/chat/completions", &body)
    }

    fn stream_while(&mut self, text: &str, goes_on: impl Fn(&Turn) -> bool) -> Turn {
        let mut turn = Turn::start();
        for line in self.send(text, json!({"stream": true})).lines() {
            let line = line.expect("the stream goes on");
            let Some(data) = line.strip_prefix("data: ").filter(|data| *data != "[DONE]") else {
                continue;
            };
            let event: Value = serde_json::from_str(data).expect("an event is JSON");
            assert!(event["error"].is_null(), "llama-server: {event}");
            turn.receive(
                event["choices"][0]["delta"]["content"]
                    .as_str()
                    .unwrap_or(""),
            );
            if let Some(timings) = event.get("timings") {
                turn.cached_tokens = count(&timings["cache_n"]);
                turn.prompt_tokens = turn.cached_tokens + count(&timings["prompt_n"]);
                turn.reply_tokens = count(&timings["predicted_n"]);
            }
            turn.ended = Instant::now();
            // Closing the connection is how a client cancels.
            if !goes_on(&turn) {
                break;
            }
        }
        if self.side.load.keeps_history {
            let exchange = [message("user", text), message("assistant", &turn.text)];
            self.history.extend(exchange);
        }
        turn
    }
}

impl Conversation for Chat<'_> {
    fn partial(&mut self, words: &str) {
        if self.side.sends_ahead {
            let mut response = self.send(words, json!({"max_tokens": 0}));
            response.read_to_end(&mut Vec::new()).expect("a response");
        }
    }

    fn say_until(&mut self, text: &str, most_chunks: usize) -> Turn {
        self.stream_while(text, |turn| turn.chunks.len() < most_chunks)
    }

    fn final_transcript_for(&mut self, text: &str, patience: Option<Duration>) -> Turn {
        self.stream_while(text, |turn| !turn.time_left(patience).is_zero())
    }

    fn forget(&mut self) {
        self.history.truncate(1);
    }

    fn heard(&mut self, text: &str) {
        self.history.last_mut().expect("a reply")["content"] = text.into();
    }
}
