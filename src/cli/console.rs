//! Standard error: notes, warnings, errors and progress bars.

use std::collections::BTreeMap;
use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use indicatif::{MultiProgress, ProgressBar, ProgressDrawTarget, ProgressStyle};
use privmul::Progress;

use super::render::printable;
use super::{Access, BlockingIo, Output};

/// Work that is over sooner draws nothing.
const DELAY: Duration = Duration::from_millis(400);
const TICK: Duration = Duration::from_millis(100);

/// Writes text to standard output.
pub fn print(text: impl AsRef<[u8]>) -> anyhow::Result<()> {
    Ok(Output::save(Path::new("-"), Access::Public, text.as_ref())?)
}

pub struct Console {
    pub quiet: bool,
    bars: Option<Arc<Bars>>,
}

struct Bars {
    all: MultiProgress,
    stage: ProgressBar,
    /// A line for each server of a `run`; `None` once the bars are gone for good.
    servers: Mutex<Option<BTreeMap<usize, ProgressBar>>>,
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("a valid template").progress_chars("=> ")
}

impl Bars {
    fn start() -> Arc<Self> {
        let all = MultiProgress::with_draw_target(ProgressDrawTarget::hidden());
        let stage = all.add(ProgressBar::no_length().with_style(style("")));
        let bars = Arc::new(Self { all, stage, servers: Mutex::new(Some(BTreeMap::new())) });
        let shared = bars.clone();
        // Without a thread, the bars are never shown.
        let _ = thread::Builder::new().spawn(move || {
            thread::sleep(DELAY);
            while shared.draw() {
                thread::sleep(TICK);
            }
        });
        bars
    }

    /// Returns false once the bars are gone.
    fn draw(&self) -> bool {
        let Some(servers) = &*self.servers() else { return false };
        if self.all.is_hidden() {
            self.all.set_draw_target(ProgressDrawTarget::stderr());
        }
        for bar in servers.values().chain([&self.stage]) {
            bar.tick();
        }
        true
    }

    fn servers(&self) -> MutexGuard<'_, Option<BTreeMap<usize, ProgressBar>>> {
        self.servers.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Console {
    pub fn new(quiet: bool) -> Self {
        Self { quiet, bars: (!quiet && io::stderr().is_terminal()).then(Bars::start) }
    }

    /// Shows what a server is doing now, in `run`.
    pub fn server(&self, server: usize, state: &str) {
        let Some(bars) = &self.bars else { return };
        if let Some(servers) = &mut *bars.servers() {
            let new_line =
                || bars.all.add(ProgressBar::no_length().with_style(style("{wide_msg}")));
            let line = servers.entry(server).or_insert_with(new_line);
            line.set_message(format!("  server {server}: {state}"));
        }
    }

    /// Begins a stage whose steps are few enough to be counted.
    pub fn counting(&self, name: &str, needed: usize) {
        self.stage(name, needed);
        if let Some(bars) = &self.bars {
            bars.stage.set_style(style("{spinner} {msg}: {pos} of {len} needed {elapsed}"));
        }
    }

    /// Shows no more progress, so that data can go to the same terminal.
    pub fn finish(&self) {
        let Some(bars) = &self.bars else { return };
        if let Some(servers) = bars.servers().take() {
            for bar in servers.values().chain([&bars.stage]) {
                bar.finish_and_clear();
            }
            let _ = bars.all.clear();
            bars.all.set_draw_target(ProgressDrawTarget::hidden());
        }
    }

    pub fn note(&self, text: &str) {
        if !self.quiet {
            self.say("", text);
        }
    }

    pub fn warn(&self, text: &str) {
        self.say("warning: ", text);
    }

    pub fn error(&self, text: &str) {
        self.say("error: ", text);
    }

    fn say(&self, kind: &str, text: &str) {
        // One write keeps the lines of a pipeline's commands apart. If it fails, nobody is
        // listening.
        let line = format!("privmul: {kind}{}\n", printable(text));
        let write = || drop(BlockingIo(io::stderr()).write_all(line.as_bytes()));
        match &self.bars {
            Some(bars) => bars.all.suspend(write),
            None => write(),
        }
    }
}

impl Progress for Console {
    fn stage(&self, name: &str, steps: usize) {
        if let Some(bars) = &self.bars {
            let bar = if steps == 0 { "" } else { "[{bar:30}] {percent}% " };
            bars.stage.set_style(style(&["{spinner} {msg} ", bar, "{elapsed}"].concat()));
            bars.stage.set_message(name.to_owned());
            bars.stage.set_length(steps as u64);
            bars.stage.reset();
        }
    }

    fn advance(&self, steps: usize) {
        if let Some(bars) = &self.bars {
            bars.stage.inc(steps as u64);
        }
    }
}
