//! A hub on loopback. Like the real one, it redirects downloads to a second, storage server.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::time::Instant;

use parking_lot::{Mutex, MutexGuard};
use serde_json::json;
use sha2::{Digest, Sha256};

pub const REPO: &str = "owner/model-GGUF";
/// An earlier name of the repository, which redirects.
pub const OLD_REPO: &str = "owner/old-name";

pub fn sha256(bytes: &[u8]) -> String {
    let digest = Sha256::digest(bytes);
    digest.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[derive(Debug, Clone)]
pub struct Request {
    pub to_storage: bool,
    pub at: Instant,
    pub method: String,
    pub path: String,
    pub headers: HashMap<String, String>,
}

#[derive(Default)]
pub struct State {
    pub files: BTreeMap<String, Vec<u8>>,
    /// Makes the repository gated.
    pub token: Option<String>,
    /// Closes every connection unanswered.
    pub down: bool,
    /// No download gets past this offset.
    pub stop_at: Option<usize>,
    /// No connection carries more than this.
    pub bytes_per_connection: Option<usize>,
    /// A connection that carries too little stays open.
    pub stalls: bool,
    /// The status and the headers of the next answers, of the hub and of the storage.
    pub refusals: [VecDeque<(u16, Vec<String>)>; 2],
    pub ignore_ranges: bool,
    pub corrupt: bool,
    /// The size that the hub gives for every file, in place of the real one.
    pub claimed_size: Option<usize>,
    pub requests: Vec<Request>,
    pub bytes_sent: usize,
}

pub struct Hub {
    pub url: String,
    state: Arc<Mutex<State>>,
}

impl Hub {
    pub fn serving(files: impl IntoIterator<Item = (impl Into<String>, Vec<u8>)>) -> Self {
        let files = files.into_iter().map(|(name, bytes)| (name.into(), bytes));
        let state = Arc::new(Mutex::new(State {
            files: files.collect(),
            ..State::default()
        }));
        let storage = listen(&state, None);
        let url = listen(&state, Some(storage));
        Self { url, state }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    /// The requests since the last call.
    pub fn take_requests(&self) -> Vec<Request> {
        std::mem::take(&mut self.state().requests)
    }
}

/// Starts the hub if it is given the storage's URL, and otherwise the storage.
fn listen(state: &Arc<Mutex<State>>, storage: Option<String>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let state = Arc::clone(state);
    std::thread::spawn(move || {
        let mut stalled = Vec::new();
        for mut connection in listener.incoming().flatten() {
            let Some(request) = read_request(&connection, storage.is_none()) else {
                continue;
            };
            let mut state = state.lock();
            state.requests.push(request.clone());
            let refusal = state.refusals[usize::from(request.to_storage)].pop_front();
            let answer = match (refusal, &storage) {
                _ if state.down => Vec::new(),
                (Some((status, headers)), _) => head(status, &headers, 0),
                (None, Some(storage)) => state.answer_as_hub(&request, storage),
                (None, None) => state.answer_as_storage(&request),
            };
            let stalls = state.stalls;
            drop(state);
            let _ = connection.write_all(&answer);
            stalled.extend(stalls.then_some(connection));
        }
    });
    url
}

fn read_request(connection: &TcpStream, to_storage: bool) -> Option<Request> {
    let mut lines = BufReader::new(connection).lines().map_while(Result::ok);
    let first = lines.next()?;
    let mut words = first.split(' ').map(str::to_owned);
    let headers = lines.map_while(|line| {
        let (name, value) = line.split_once(": ")?;
        Some((name.to_lowercase(), value.to_owned()))
    });
    Some(Request {
        to_storage,
        at: Instant::now(),
        method: words.next()?,
        path: words.next()?.replace("%20", " "),
        headers: headers.collect(),
    })
}

fn head(status: u16, headers: &[String], length: usize) -> Vec<u8> {
    let headers: String = headers.iter().map(|line| line.clone() + "\r\n").collect();
    format!("HTTP/1.1 {status} -\r\n{headers}Content-Length: {length}\r\nConnection: close\r\n\r\n")
        .into_bytes()
}

fn refusal(status: u16, code: &str) -> Vec<u8> {
    head(status, &[format!("X-Error-Code: {code}")], 0)
}

impl State {
    /// Changes whenever a file is added or changes its size.
    pub fn commit(&self) -> String {
        let sizes: Vec<_> = (self.files.iter().map(|(name, file)| (name, file.len()))).collect();
        sha256(format!("{sizes:?}").as_bytes())[..40].to_owned()
    }

    fn answer_as_hub(&self, request: &Request, storage: &str) -> Vec<u8> {
        let path = &request.path;
        if path.contains(OLD_REPO) {
            let location = format!("Location: {}", path.replace(OLD_REPO, REPO));
            return head(307, &[location], 0);
        }
        let bearer = self.token.as_ref().map(|token| format!("Bearer {token}"));
        if bearer.is_some() && request.headers.get("authorization") != bearer.as_ref() {
            return refusal(401, "GatedRepo");
        }
        let listing = path.strip_prefix(&format!("/api/models/{REPO}/revision/"));
        let Some(rest) = listing.or(path.strip_prefix(&format!("/{REPO}/resolve/"))) else {
            return refusal(401, "RepoNotFound");
        };
        let (revision, name) = rest.split_once('/').unwrap_or((rest, ""));
        let commit = self.commit();
        if !["main", "v1", "refs%2Fpr%2F1", &commit].contains(&revision) {
            return refusal(404, "RevisionNotFound");
        }
        if listing.is_some() {
            let names: Vec<_> =
                (self.files.keys().map(|name| json!({"rfilename": name}))).collect();
            let body = json!({"id": REPO, "sha": commit, "siblings": names}).to_string();
            return [head(200, &[], body.len()), body.into_bytes()].concat();
        }
        let Some(file) = self.files.get(name) else {
            return refusal(404, "EntryNotFound");
        };
        let headers = [
            format!("X-Repo-Commit: {commit}"),
            format!("X-Linked-Etag: \"{}\"", sha256(file)),
            format!("X-Linked-Size: {}", self.claimed_size.unwrap_or(file.len())),
            format!("Location: {storage}/{}", name.replace(' ', "%20")),
        ];
        head(302, &headers, 0)
    }

    fn answer_as_storage(&mut self, request: &Request) -> Vec<u8> {
        let file = &self.files[&request.path[1..]];
        let size = file.len();
        let range = request.headers.get("range").filter(|_| !self.ignore_ranges);
        let start = range.map_or(0, |range| {
            let digits = range.trim_matches(|c: char| !c.is_ascii_digit());
            digits.parse().unwrap()
        });
        let mut answer = match range {
            Some(_) => {
                let range = format!("Content-Range: bytes {start}-{}/{size}", size - 1);
                head(206, &[range], size - start)
            }
            None => {
                let etag = format!("ETag: \"{}\"", sha256(file));
                head(
                    200,
                    &[etag, format!("X-Repo-Commit: {}", self.commit())],
                    size,
                )
            }
        };
        if request.method == "GET" {
            let end = self.stop_at.unwrap_or(size);
            let end = end.min(start + self.bytes_per_connection.unwrap_or(size));
            answer.extend(&file[start..end]);
            self.bytes_sent += end - start;
            if self.corrupt {
                *answer.last_mut().unwrap() ^= 1;
            }
        }
        answer
    }
}
