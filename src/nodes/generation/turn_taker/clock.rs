//! The wall clock, for what the detector's reports do not tell.

use std::time::{Duration, Instant};

use crate::nodes::generation::dialogue::Pace;
use crate::nodes::generation::protocol::Report;

/// After this long with no report, as when a microphone is muted, none can be counted on.
const DETECTOR_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct ReportClock {
    came: Option<Instant>,
    handled: Option<Instant>,
    has_warned: bool,
}

impl ReportClock {
    /// How long a report that has just come lasts.
    pub fn time(&mut self, report: &Report) -> Duration {
        let now = Instant::now();
        let last = self.came.replace(now).unwrap_or(now);
        report.duration.unwrap_or(now - last)
    }

    pub fn report_handled(&mut self) {
        self.handled = Some(Instant::now());
    }

    pub fn warn_if_never_reported(&mut self) {
        if self.came.is_none() && !std::mem::replace(&mut self.has_warned, true) {
            tracing::warn!(
                "with `turn_taking`, no turn ends until a voice detector is connected to this node"
            );
        }
    }

    /// A reply in the background needs reports to hand it over.
    pub fn pace(&self) -> Pace {
        if self
            .handled
            .is_some_and(|at| at.elapsed() < DETECTOR_TIMEOUT)
        {
            Pace::Background
        } else {
            Pace::InCall
        }
    }
}
