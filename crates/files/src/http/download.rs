//! Fetches one file of a known size, and goes on where an earlier try stopped.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use ureq::Response;

use super::retry::Backoff;
use super::{HttpClient, HttpError};
use crate::checksum::copy_with_sha256;

const PROGRESS_INTERVAL: Duration = Duration::from_secs(2);

/// A line for the user, who would take a long silence for a hang.
pub enum Notice {
    Progress(String),
    Retry(String),
}

pub struct Download<'a> {
    pub client: &'a HttpClient,
    pub url: &'a str,
    /// What messages call the file.
    pub name: &'a str,
    pub size: u64,
    pub sha256: Option<&'a str>,
    pub report: &'a dyn Fn(Notice),
}

impl Download<'_> {
    /// Completes the file at `path`. After a failure, it keeps what is worth resuming.
    pub fn complete(&self, path: &Path) -> Result<(), HttpError> {
        loop {
            let mut options = File::options();
            let mut file = options
                .create(true)
                .read(true)
                .write(true)
                .truncate(false)
                .open(path)?;
            let is_resumed = file.seek(SeekFrom::End(0))? > 0;
            self.fill(&mut file)?;
            let Some(expected) = self.sha256 else {
                return Ok(());
            };
            file.rewind()?;
            let (_, found) = copy_with_sha256(file, io::sink())?;
            if found.eq_ignore_ascii_case(expected) {
                return Ok(());
            }
            fs::remove_file(path)?;
            // The fault may lie in the part that was there before, so that gets one fresh try.
            if !is_resumed {
                return Err(HttpError::Invalid(format!(
                    "{} arrived damaged: its SHA-256 is {found}, and {expected} is expected",
                    self.name
                )));
            }
        }
    }

    fn fill(&self, file: &mut File) -> Result<(), HttpError> {
        if file.stream_position()? > self.size {
            file.rewind()?;
        }
        let (mut furthest, mut backoff) = (file.stream_position()?, Backoff::default());
        while file.stream_position()? < self.size {
            let Err(error) = self.receive(file) else {
                break;
            };
            let received = file.stream_position()?;
            if received > furthest {
                (furthest, backoff) = (received, Backoff::default());
            }
            let stop = format!("{} stopped at {received} of {} bytes", self.name, self.size);
            let (delay, warning) = backoff.delay_after(error).map_err(|error| match error {
                HttpError::GaveUp(cause) => {
                    HttpError::GaveUp(format!("{stop}: {cause}; the next start resumes there"))
                }
                other => other,
            })?;
            (self.report)(Notice::Retry(format!("{stop}: {warning}")));
            std::thread::sleep(delay);
        }
        Ok(file.sync_all()?)
    }

    /// One request for the rest of the file.
    fn receive(&self, file: &mut File) -> Result<(), HttpError> {
        let offset = file.stream_position()?;
        let response = self.client.send("GET", self.url, offset, |_| false)?;
        let start = self.start_of(&response, offset)?;
        file.set_len(start)?;
        let mut received = file.seek(SeekFrom::Start(start))?;

        self.report_progress(start, None);
        let (began, mut reported) = (Instant::now(), Instant::now());
        let mut body = response.into_reader().take(self.size - start);
        let mut buffer = vec![0; 1 << 18];
        while received < self.size {
            let count = match body.read(&mut buffer) {
                Ok(0) => return Err(HttpError::Network("the connection closed".into())),
                Ok(count) => count,
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) => return Err(HttpError::Network(error.to_string())),
            };
            file.write_all(&buffer[..count])?;
            received += count as u64;
            if reported.elapsed() >= PROGRESS_INTERVAL {
                let speed = megabytes(received - start) / began.elapsed().as_secs_f64();
                self.report_progress(received, Some(speed));
                reported = Instant::now();
            }
        }
        Ok(())
    }

    /// `offset`, or 0 if the server cannot resume. A sign-in page must not replace what is here.
    fn start_of(&self, response: &Response, offset: u64) -> Result<u64, HttpError> {
        let wrong = |fault: String| Err(HttpError::Invalid(format!("{} {fault}", self.name)));
        let range = response.header("content-range").unwrap_or_default();
        let (start, total) = match response.status() {
            206 if range.starts_with(&format!("bytes {offset}-")) => {
                (offset, range.rsplit('/').next())
            }
            206 => return wrong("came in another range than was asked for".into()),
            _ => (0, response.header("content-length")),
        };
        match total.and_then(|total| total.parse::<u64>().ok()) {
            Some(total) if total != self.size => wrong(format!(
                "has {total} bytes on the server, and {} are expected",
                self.size
            )),
            _ => Ok(start),
        }
    }

    fn report_progress(&self, received: u64, speed: Option<f64>) {
        let (done, total) = (megabytes(received), megabytes(self.size));
        let speed = speed.map_or(String::new(), |speed| format!(", {speed:.1} MB/s"));
        let percent = (100.0 * done / total).floor();
        let line = format!(
            "downloading {}: {percent:.0}% of {total:.1} MB{speed}",
            self.name
        );
        (self.report)(Notice::Progress(line));
    }
}

fn megabytes(bytes: u64) -> f64 {
    bytes as f64 / 1e6
}
