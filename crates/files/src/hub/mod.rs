//! Models from the Hugging Face hub, kept in its standard cache.

mod cache;
mod choice;
mod client;
mod download;
mod error;
mod reference;
mod settings;

use std::path::PathBuf;

use cache::RepoCache;
pub use choice::{Head, choose};
use client::{Client, RemoteFile};
use error::HubError;
use reference::is_commit;
pub use reference::{HubReference, Wanted};
use settings::Settings;

use super::checksum::Pins;
use super::error::FileError;
use super::gguf::{GgufRole, ShardName, shard_paths};
use super::memo::Memo;

/// The cached file, or its first shard. A process asks the hub once for each reference, so all
/// its conversations get the same model.
pub fn fetch(
    reference: &HubReference,
    role: GgufRole,
    head: Option<Head>,
    pins: &Pins,
) -> Result<PathBuf, FileError> {
    static FETCHED: Memo<(HubReference, GgufRole, Option<Head>, Pins), PathBuf> = Memo::new();

    FETCHED.get(
        (reference.clone(), role, head, pins.clone()),
        |path| shard_paths(path).iter().all(|shard| shard.is_file()),
        || {
            let settings = Settings::from_environment();
            let search = Search {
                reference,
                role,
                head,
                pins,
                cache: RepoCache::new(&settings.cache, &reference.repo),
                client: Client {
                    settings: &settings,
                    repo: &reference.repo,
                    retries_lookups: true,
                },
            };
            search.run().map_err(|error| match error {
                HubError::File(error) => error,
                other => FileError::Hub {
                    reference: reference.to_string(),
                    cause: other.to_string(),
                },
            })
        },
    )
}

struct Search<'a> {
    reference: &'a HubReference,
    role: GgufRole,
    head: Option<Head>,
    pins: &'a Pins,
    cache: RepoCache,
    client: Client<'a>,
}

impl Search<'_> {
    fn run(mut self) -> Result<PathBuf, HubError> {
        let settings = self.client.settings;
        let cached = self.in_cache();
        if settings.offline {
            return cached.map_err(|lack| {
                HubError::NotFound(format!(
                    "HF_HUB_OFFLINE is set, and the cache in {} {lack}",
                    settings.cache.display()
                ))
            });
        }
        let Ok(cached) = cached else {
            return self.download();
        };
        if self.is_pinned_to(&cached) {
            return Ok(cached);
        }
        self.client.retries_lookups = false;
        match self.download() {
            Err(error @ (HubError::File(FileError::Checksum { .. }) | HubError::NotFound(_))) => {
                Err(error)
            }
            Err(error) => {
                tracing::warn!("using the cached copy of {}: {error}", self.reference);
                Ok(cached)
            }
            fresh => fresh,
        }
    }

    /// Whether the hub could have nothing better to offer than this file.
    fn is_pinned_to(&self, cached: &std::path::Path) -> bool {
        if self.pins.count() > 0 {
            return self.pins.verify(&shard_paths(cached)).is_ok();
        }
        // The default depends on what the repository has, and the cache shows only a part of that.
        is_commit(&self.reference.revision)
            && self.reference.wanted != Wanted::Default
            && self
                .head
                .is_none_or(|head| head.is_in_name(&cached.to_string_lossy()))
    }

    /// The error completes a sentence about the cache.
    fn in_cache(&self) -> Result<PathBuf, String> {
        let commit = self.cache.commit_of(&self.reference.revision);
        let commit = commit.ok_or("does not hold it")?;
        let files = self.cache.files(&commit);
        let shards = ShardName::all(&choose(
            &files,
            &self.reference.wanted,
            self.role,
            self.head,
        )?);
        match shards.iter().find(|shard| !files.contains(shard)) {
            Some(missing) => Err(format!("lacks the shard {missing}")),
            None => Ok(self.cache.snapshot(&commit).join(&shards[0])),
        }
    }

    fn download(&self) -> Result<PathBuf, HubError> {
        let first = self.first_shard()?;
        let mut shards = vec![first];
        for name in &ShardName::all(&shards[0].name)[1..] {
            let shard = self.client.describe(&shards[0].commit, name);
            shards.push(shard.map_err(|error| match error {
                HubError::NotFound(_) => {
                    HubError::NotFound(format!("the repository lacks the shard {name}"))
                }
                other => other,
            })?);
        }
        // A wrong file is refused before its gigabytes are fetched.
        for (index, shard) in shards.iter().enumerate() {
            if let Some(sha256) = shard.sha256() {
                let file = format!("hf:{}/{}", self.reference.repo, shard.name);
                self.pins.check(index, &file, sha256)?;
            }
        }
        for shard in &shards {
            download::ensure_cached(&self.client, &self.cache, shard)?;
        }
        // Last, so that the revision never points to a snapshot that lacks the model.
        let RemoteFile { commit, name, .. } = &shards[0];
        self.cache.set_commit(&self.reference.revision, commit)?;
        Ok(self.cache.snapshot(commit).join(name))
    }

    fn first_shard(&self) -> Result<RemoteFile, HubError> {
        let HubReference {
            revision, wanted, ..
        } = self.reference;
        if let Wanted::File(name) = wanted {
            match self.client.describe(revision, &ShardName::all(name)[0]) {
                // The listing below says which files there are.
                Err(HubError::NotFound(_)) => {}
                found => return found,
            }
        }
        let listing = self.client.list(revision)?;
        let name = choose(&listing.files, wanted, self.role, self.head)
            .map_err(|lack| HubError::NotFound(format!("the repository {lack}")))?;
        (self.client).describe(&listing.commit, &ShardName::all(&name)[0])
    }
}
