//! The progress bar, on standard error if that is a terminal.

use std::io::Read;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use volans_shared::api::import::Stage;

const BYTES: &str = "{bytes}/{total_bytes}, {bytes_per_sec}";

pub(super) struct Progress {
    bar: ProgressBar,
    /// None while the files are being sent.
    stage: Option<Stage>,
}

impl Progress {
    pub(super) fn new(bytes: Option<u64>) -> Self {
        let bar = match bytes {
            Some(bytes) => ProgressBar::new(bytes).with_style(bar("sending", BYTES)),
            None => ProgressBar::new_spinner().with_style(style("sending {bytes}, {bytes_per_sec}")),
        };
        Self { bar: bar.with_finish(ProgressFinish::AndClear), stage: None }
    }

    pub(super) fn counting(&self, body: impl Read) -> impl Read {
        self.bar.wrap_read(body)
    }

    pub(super) fn show(&mut self, stage: Stage, done: u64, total: u64) {
        if self.stage.replace(stage) != Some(stage) {
            self.bar.reset();
            self.bar.set_style(match stage {
                Stage::Survey => bar("reading", BYTES),
                Stage::Load => bar("loading", "{human_pos}/{human_len} rows, {per_sec:0}"),
                Stage::Merge => bar("merging", "{pos}/{len} shards"),
            });
            self.bar.set_length(total);
        }
        self.bar.set_position(done);
    }
}

fn bar(label: &str, counts: &str) -> ProgressStyle {
    style(&format!("{label} {{wide_bar}} {counts}, {{eta}} left"))
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar())
}
