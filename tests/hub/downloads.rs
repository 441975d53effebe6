//! Downloads over a bad connection.

use std::fs;

use crate::server::{Hub, sha256};
use crate::user::User;
use crate::{REFERENCE, assert_fails, bytes_of, hub_with_one_model, reply_of};

fn model_size() -> usize {
    bytes_of("tiny-llama").len()
}

/// A user whose earlier download left these bytes.
fn user_with_partial(hub: &Hub, partial: &[u8]) -> User {
    let user = User::of(hub);
    let blobs = user.repo_folder().join("blobs");
    fs::create_dir_all(&blobs).unwrap();
    let name = format!("{}.incomplete", sha256(&bytes_of("tiny-llama")));
    fs::write(blobs.join(name), partial).unwrap();
    user
}

#[test]
fn broken_connections_cost_no_byte_twice() {
    let hub = hub_with_one_model();
    hub.state().bytes_per_connection = Some(model_size() / 8);
    assert_eq!(User::of(&hub).start(REFERENCE), reply_of("tiny-llama"));
    assert_eq!(hub.state().bytes_sent, model_size());
}

#[test]
fn a_busy_hub_and_a_busy_storage_are_asked_again_when_they_say() {
    let hub = hub_with_one_model();
    let refusals = [(429, vec!["Retry-After: 2".to_owned()]), (503, Vec::new())];
    hub.state().refusals = [refusals.clone().into(), refusals.into()];
    assert_eq!(User::of(&hub).start(REFERENCE), reply_of("tiny-llama"));
    let requests = hub.take_requests();
    for to_storage in [false, true] {
        let times: Vec<_> = requests
            .iter()
            .filter(|it| it.to_storage == to_storage)
            .map(|it| it.at)
            .collect();
        assert!(times.len() >= 3 && (times[1] - times[0]).as_secs() >= 2);
    }
}

#[test]
fn a_hub_that_asks_for_an_hour_is_not_waited_for() {
    let hub = hub_with_one_model();
    hub.state().refusals[0].push_back((429, vec!["Retry-After: 3600".into()]));
    assert_fails(&User::of(&hub).start(REFERENCE), "asks to wait 3600 s");
}

#[test]
fn the_hubs_rate_limit_is_waited_out() {
    let hub = hub_with_one_model();
    let limit = |seconds| (429, vec![format!("RateLimit: \"api\";r=0;t={seconds}")]);
    hub.state().refusals[0].push_back(limit(3600));
    assert_fails(&User::of(&hub).start(REFERENCE), "asks to wait 3600 s");

    hub.take_requests();
    hub.state().refusals[0].push_back(limit(2));
    assert_eq!(User::of(&hub).start(REFERENCE), reply_of("tiny-llama"));
    let requests = hub.take_requests();
    assert!((requests[1].at - requests[0].at).as_secs() >= 2);
}

#[test]
fn a_file_too_large_for_http_names_the_way_to_get_it() {
    let hub = hub_with_one_model();
    hub.state().claimed_size = Some(60_000_000_000);
    hub.state().refusals[1].push_back((400, Vec::new()));
    let result = User::of(&hub).start(REFERENCE);
    assert_fails(&result, "only through Xet");
    let commit = hub.state().commit();
    let command = format!("`hf download owner/model-GGUF model-Q4_K_M.gguf --revision {commit}`");
    assert_fails(&result, &command);
}

#[test]
fn a_pull_requests_revision_is_fetched_and_cached_as_the_hubs_client_would() {
    let hub = hub_with_one_model();
    let user = User::of(&hub);
    for wanted in [":Q4_K_M", "/model-Q4_K_M.gguf"] {
        let reference = format!("hf:owner/model-GGUF@refs/pr/1{wanted}");
        assert_eq!(user.start(&reference), reply_of("tiny-llama"));
    }
    let commit = fs::read_to_string(user.repo_folder().join("refs/refs/pr/1"));
    assert_eq!(commit.unwrap(), hub.state().commit());
}

#[test]
fn a_download_that_stalls_is_resumed() {
    let hub = hub_with_one_model();
    hub.state().bytes_per_connection = Some(model_size() / 2 + 1);
    hub.state().stalls = true;
    let mut user = User::of(&hub);
    user.set("HF_HUB_DOWNLOAD_TIMEOUT", "2");
    assert_eq!(user.start(REFERENCE), reply_of("tiny-llama"));
    let resumed = format!("bytes={}-", model_size() / 2 + 1);
    assert!(
        hub.take_requests()
            .iter()
            .any(|it| it.headers.get("range") == Some(&resumed))
    );
}

#[test]
fn the_next_start_resumes_a_download_that_failed() {
    let hub = hub_with_one_model();
    let user = User::of(&hub);
    hub.state().stop_at = Some(100_000);
    assert_fails(&user.start(REFERENCE), "stopped at 100000 of");
    assert!(!user.repo_folder().join("snapshots").exists());

    hub.state().stop_at = None;
    assert_eq!(user.start(REFERENCE), reply_of("tiny-llama"));
    assert_eq!(hub.state().bytes_sent, model_size());
}

#[test]
fn a_server_that_cannot_resume_sends_the_file_again() {
    let hub = hub_with_one_model();
    hub.state().ignore_ranges = true;
    let user = user_with_partial(&hub, &bytes_of("tiny-llama")[..1000]);
    assert_eq!(user.start(REFERENCE), reply_of("tiny-llama"));
    assert_eq!(hub.state().bytes_sent, model_size());
}

#[test]
fn a_damaged_partial_file_is_replaced() {
    let hub = hub_with_one_model();
    for size in [1000, model_size(), model_size() + 1] {
        let user = user_with_partial(&hub, &vec![7; size]);
        assert_eq!(user.start(REFERENCE), reply_of("tiny-llama"), "{size}");
    }
}

#[test]
fn a_file_that_arrives_damaged_is_not_kept() {
    let hub = hub_with_one_model();
    hub.state().corrupt = true;
    let user = User::of(&hub);
    assert_fails(&user.start(REFERENCE), "arrived damaged");
    let blobs = fs::read_dir(user.repo_folder().join("blobs")).unwrap();
    assert_eq!(blobs.count(), 0);
}

#[test]
fn processes_that_start_together_share_one_download() {
    let hub = hub_with_one_model();
    hub.state().bytes_per_connection = Some(model_size() / 8);
    let user = User::of(&hub);
    let expected = reply_of("tiny-llama");
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| assert_eq!(user.start(REFERENCE), expected));
        }
    });
    assert_eq!(hub.state().bytes_sent, model_size());
}
