//! Brings one file into the cache, and goes on where an earlier try stopped.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use super::cache::RepoCache;
use super::client::{Client, RemoteFile};
use super::error::HubError;
use crate::checksum::file_sha256;
use crate::disk::create_parent;
use crate::error::FileError;

/// Tries in a row that bring no new byte.
const MAX_FAILED_TRIES: u32 = 4;
const FIRST_RETRY_DELAY: Duration = Duration::from_millis(250);
const PROGRESS_INTERVAL: Duration = Duration::from_secs(2);

pub fn ensure_cached(
    client: &Client,
    cache: &RepoCache,
    file: &RemoteFile,
) -> Result<(), HubError> {
    let is_whole = |path: &Path| size_of_file(path) == Some(file.size);
    let in_snapshot = cache.snapshot(&file.commit).join(&file.name);
    // Checked before locking as well, because a full cache may be read-only.
    if is_whole(&in_snapshot) {
        return Ok(());
    }
    let _lock = cache.lock(file)?;
    if is_whole(&in_snapshot) {
        return Ok(());
    }
    let blob = cache.blob(file);
    if !is_whole(&blob) {
        download(client, file, &blob)?;
    }
    Ok(cache.link(file)?)
}

fn size_of_file(path: &Path) -> Option<u64> {
    fs::metadata(path).ok().map(|metadata| metadata.len())
}

fn download(client: &Client, file: &RemoteFile, blob: &Path) -> Result<(), HubError> {
    create_parent(blob)?;
    let partial = blob.with_added_extension("incomplete");
    loop {
        let resumed = size_of_file(&partial).is_some_and(|size| size > 0);
        complete(client, file, &partial)?;
        let Some(promised) = file.sha256() else { break };
        let found = file_sha256(&partial)?;
        if found.eq_ignore_ascii_case(promised) {
            break;
        }
        fs::remove_file(&partial).map_err(FileError::writing(&partial))?;
        // The fault may lie in the part that was there before, so that gets one fresh try.
        if !resumed {
            return Err(HubError::Invalid(format!(
                "{} arrived damaged: its SHA-256 is {found}, and the hub promised {promised}",
                file.name
            )));
        }
    }
    fs::rename(&partial, blob).map_err(FileError::writing(blob))?;
    tracing::info!("downloaded {}", file.name);
    Ok(())
}

/// Fills `path` up to the file's size, through broken connections.
fn complete(client: &Client, file: &RemoteFile, path: &Path) -> Result<(), HubError> {
    let mut options = File::options();
    let output = options.create(true).write(true).truncate(false).open(path);
    let mut partial = Partial {
        output: output.map_err(FileError::writing(path))?,
        path,
        size: size_of_file(path)
            .filter(|&size| size <= file.size)
            .unwrap_or(0),
    };
    let (mut furthest, mut fruitless_tries) = (partial.size, 0);
    while partial.size < file.size {
        match partial.receive(client, file) {
            Err(HubError::Unavailable(cause)) => {
                fruitless_tries = if partial.size > furthest {
                    0
                } else {
                    fruitless_tries + 1
                };
                furthest = furthest.max(partial.size);
                let stop = format!(
                    "{} stopped at {} of {} bytes",
                    file.name, partial.size, file.size
                );
                if fruitless_tries == MAX_FAILED_TRIES {
                    return Err(HubError::Unavailable(format!(
                        "{stop} ({cause}); the next start resumes there"
                    )));
                }
                tracing::warn!("{stop} ({cause}); trying again");
                std::thread::sleep(FIRST_RETRY_DELAY * ((1 << fruitless_tries) - 1));
            }
            other => other?,
        }
    }
    Ok(partial
        .output
        .sync_all()
        .map_err(FileError::writing(path))?)
}

struct Partial<'a> {
    output: File,
    path: &'a Path,
    size: u64,
}

impl Partial<'_> {
    /// One request for the rest of the file.
    fn receive(&mut self, client: &Client, file: &RemoteFile) -> Result<(), HubError> {
        let unwritable = FileError::writing(self.path);
        let (start, mut body) = client.open(file, self.size)?;
        self.output.set_len(start).map_err(&unwritable)?;
        self.size = self
            .output
            .seek(SeekFrom::Start(start))
            .map_err(&unwritable)?;

        report(client, file, start, None);
        let (began, mut reported) = (Instant::now(), Instant::now());
        let mut buffer = vec![0; 1 << 18];
        while self.size < file.size {
            let room = (file.size - self.size).min(buffer.len() as u64) as usize;
            let count = match body.read(&mut buffer[..room]) {
                Ok(0) => return Err(HubError::Unavailable("the connection closed".into())),
                Ok(count) => count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Err(HubError::Unavailable(error.to_string())),
            };
            self.output
                .write_all(&buffer[..count])
                .map_err(&unwritable)?;
            self.size += count as u64;
            if reported.elapsed() >= PROGRESS_INTERVAL {
                let speed = megabytes(self.size - start) / began.elapsed().as_secs_f64();
                report(client, file, self.size, Some(speed));
                reported = Instant::now();
            }
        }
        Ok(())
    }
}

fn megabytes(bytes: u64) -> f64 {
    bytes as f64 / 1e6
}

fn report(client: &Client, file: &RemoteFile, received: u64, speed: Option<f64>) {
    let (done, total) = (megabytes(received), megabytes(file.size));
    let speed = speed.map_or(String::new(), |speed| format!(", {speed:.1} MB/s"));
    tracing::info!(
        "downloading {}/{}: {:.0}% of {total:.1} MB{speed}",
        client.repo,
        file.name,
        (100.0 * done / total).floor()
    );
}
