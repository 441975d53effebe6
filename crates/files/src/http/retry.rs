//! When to try a request again.

use std::time::{Duration, SystemTime};

use super::HttpError;

const MAX_RETRIES: u32 = 5;
const FIRST_DELAY: Duration = Duration::from_millis(250);
/// The hub counts requests in windows of five minutes.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(300);

/// Counts the tries in a row that brought nothing.
#[derive(Default)]
pub struct Backoff {
    retries: u32,
}

impl Backoff {
    /// How long to wait before the next try, or the error to end with.
    pub fn delay_after(&mut self, error: HttpError) -> Result<(Duration, String), HttpError> {
        let asked = match error {
            _ if !error.is_transient() => return Err(error),
            HttpError::Status { retry_after, .. } => retry_after.unwrap_or_default(),
            _ => Duration::ZERO,
        };
        if asked > MAX_RETRY_AFTER {
            let seconds = asked.as_secs();
            return Err(HttpError::GaveUp(format!(
                "{error}, and asks to wait {seconds} s"
            )));
        }
        if self.retries == MAX_RETRIES {
            return Err(HttpError::GaveUp(format!(
                "{error}, in {} tries",
                MAX_RETRIES + 1
            )));
        }
        // Hosts that failed together should not come back together.
        let own = (FIRST_DELAY * (1 << self.retries)).mul_f64(0.75 + fastrand::f64() / 2.0);
        self.retries += 1;
        let delay = own.max(asked);
        Ok((
            delay,
            format!("{error}; trying again in {:.1} s", delay.as_secs_f64()),
        ))
    }
}

pub fn retrying<T>(mut request: impl FnMut() -> Result<T, HttpError>) -> Result<T, HttpError> {
    let mut backoff = Backoff::default();
    loop {
        let (delay, warning) = match request() {
            Ok(answer) => return Ok(answer),
            Err(error) => backoff.delay_after(error)?,
        };
        tracing::warn!("{warning}");
        std::thread::sleep(delay);
    }
}

/// Reads `Retry-After`, which is seconds or a date. A date counts from the server's own `Date`.
pub fn parse_retry_after(value: &str, date: Option<&str>) -> Option<Duration> {
    if let Ok(seconds) = value.trim().parse() {
        return Some(Duration::from_secs(seconds));
    }
    let now = date.and_then(|date| httpdate::parse_http_date(date).ok());
    let then = httpdate::parse_http_date(value).ok()?;
    then.duration_since(now.unwrap_or_else(SystemTime::now))
        .ok()
}

/// Reads the hub's `RateLimit`, such as `"api";r=0;t=55`: the longest wait for a limit that is used up.
pub fn parse_rate_limit(value: &str) -> Option<Duration> {
    let wait = |limit: &str| {
        let number = |key: &str| -> Option<u64> {
            let mut pairs = limit.split(';').filter_map(|pair| pair.split_once('='));
            pairs
                .find(|pair| pair.0.trim() == key)?
                .1
                .trim()
                .parse()
                .ok()
        };
        number("t").filter(|_| number("r").unwrap_or(0) == 0)
    };
    let seconds = value.split(',').filter_map(wait).max();
    seconds.map(Duration::from_secs)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn status(status: u16, retry_after: Option<u64>) -> HttpError {
        let retry_after = retry_after.map(Duration::from_secs);
        HttpError::Status {
            server: "s".into(),
            status,
            code: None,
            retry_after,
        }
    }

    #[test]
    fn delays_grow_and_end() {
        let mut backoff = Backoff::default();
        let delays = std::iter::from_fn(|| backoff.delay_after(status(503, None)).ok());
        let delays: Vec<_> = delays.map(|(delay, _)| delay.as_secs_f64()).collect();
        assert_eq!(delays.len(), 5);
        assert!(
            delays.is_sorted() && delays[0] < 0.4 && delays[4] >= 3.0,
            "{delays:?}"
        );
    }

    #[test]
    fn the_server_sets_the_delay_within_a_limit() {
        let delay = |error| {
            Backoff::default()
                .delay_after(error)
                .map(|it| it.0.as_secs())
        };
        assert_eq!(delay(status(429, Some(300))).unwrap(), 300);
        let refusal = delay(status(429, Some(301))).unwrap_err().to_string();
        assert!(refusal.ends_with("asks to wait 301 s"), "{refusal}");
        for lasting in [401, 403, 404, 501] {
            assert!(matches!(
                delay(status(lasting, Some(1))),
                Err(HttpError::Status { .. })
            ));
        }
    }

    #[test]
    fn a_rate_limit_counts_when_it_is_used_up() {
        for (value, seconds) in [
            (r#""api";r=0;t=55"#, Some(55)),
            (r#""api"; r = 0; t = 9, "resolvers";r=12;t=200"#, Some(9)),
            (r#""api";r=3;t=55"#, None),
            (r#""api";r=0;t=soon"#, None),
        ] {
            assert_eq!(parse_rate_limit(value), seconds.map(Duration::from_secs));
        }
    }

    #[test]
    fn retry_after_is_seconds_or_a_date() {
        let now = Some("Sun, 06 Nov 1994 08:49:37 GMT");
        for (value, seconds) in [
            (" 7", Some(7)),
            ("Sun, 06 Nov 1994 08:50:07 GMT", Some(30)),
            ("Sun, 06 Nov 1994 08:00:00 GMT", None),
            ("-1", None),
            ("soon", None),
        ] {
            assert_eq!(
                parse_retry_after(value, now),
                seconds.map(Duration::from_secs)
            );
        }
    }
}
