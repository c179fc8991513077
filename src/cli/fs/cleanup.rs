//! Temporary files and child processes, which end with their owner or with a signal.

use std::collections::BTreeSet;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};
use std::sync::{Mutex, MutexGuard, Once, PoisonError, mpsc};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use rustix::process::{Pid, Signal, kill_process_group};
use signal_hook::consts::{SIGBUS, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;

use super::system::{clear_bus_handler, is_ignored};
use crate::cli::Console;
use crate::display::some_of;

struct Registry {
    paths: BTreeSet<PathBuf>,
    groups: Vec<Pid>,
    /// The names of the files that have been mapped.
    mapped: BTreeSet<String>,
    last_words: Option<Box<dyn Fn() + Send>>,
    /// What the first SIGTERM or SIGINT does, if not to end the process.
    wind_down: Option<Box<dyn FnOnce() + Send>>,
}

impl Registry {
    fn clean_up(&self) {
        for &group in &self.groups {
            signal_group(group, Signal::KILL);
        }
        for path in &self.paths {
            remove(path);
        }
        if let Some(last_words) = &self.last_words {
            last_words();
        }
    }
}

static REGISTRY: Mutex<Registry> = Mutex::new(Registry {
    paths: BTreeSet::new(),
    groups: Vec::new(),
    mapped: BTreeSet::new(),
    last_words: None,
    wind_down: None,
});

/// The registry, locked. A signal's clean-up waits for the lock, so it sees no half-done step.
fn registry() -> MutexGuard<'static, Registry> {
    static WATCH: Once = Once::new();
    WATCH.call_once(watch_signals);
    REGISTRY.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Cleans up for a process that is about to end. It waits for the registry only briefly, since this
/// very thread may hold it.
pub fn clean_up_now() {
    for _ in 0..100 {
        if let Ok(registry) = REGISTRY.try_lock() {
            registry.clean_up();
            // Nothing new may be made in the time that is left.
            std::mem::forget(registry);
            return;
        }
        thread::sleep(Duration::from_millis(5));
    }
}

/// Has this done last, if a signal or [`clean_up_now`] ends the command.
pub fn before_sudden_end(last_words: impl Fn() + Send + 'static) {
    registry().last_words = Some(Box::new(last_words));
}

/// Has the first SIGTERM or SIGINT do this, and not end the process. A second one does end it.
pub fn on_request_to_end(wind_down: impl FnOnce() + Send + 'static) {
    registry().wind_down = Some(Box::new(wind_down));
}

fn watch_signals() {
    // A signal that the caller had us ignore, as `nohup` does, stays ignored.
    let heeded = [SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGXFSZ]
        .into_iter()
        .filter(|&signal| !is_ignored(signal));
    let (ready, caught) = mpsc::channel::<()>();
    let watch = move || {
        clear_bus_handler();
        let Ok(mut signals) = Signals::new(heeded.chain([SIGBUS])) else { return };
        drop(ready);
        // With SIGXFSZ caught, a write past the size limit fails like one to a full disk.
        for signal in signals.forever().filter(|&signal| signal != SIGXFSZ) {
            let mut registry = registry();
            if [SIGTERM, SIGINT].contains(&signal)
                && let Some(wind_down) = registry.wind_down.take()
            {
                wind_down();
                continue;
            }
            registry.clean_up();
            // The thread that touched a lost page tries again and again, until the process ends here.
            if signal == SIGBUS {
                let files = some_of(registry.mapped.iter());
                Console::new(true).error(&format!(
                    "a file was cut short, or could not be read, while it was in use: {files}; \
                     replace such a file by renaming a new one over it, and run the command again"
                ));
                signal_hook::low_level::exit(1);
            }
            let _ = signal_hook::low_level::emulate_default_handler(signal);
        }
    };
    // If no thread can be had, signals keep their usual effect, and only the clean-up is lost.
    let _ = thread::Builder::new().stack_size(256 << 10).spawn(watch);
    let _ = caught.recv();
}

/// Makes the command end with a message, and no litter, if this mapped file is cut short.
pub fn watch_mapping(name: &str) {
    registry().mapped.insert(name.to_owned());
}

/// Has a file or a folder removed if a signal ends the command.
pub fn remove_on_signal(path: &Path) {
    registry().paths.insert(path.to_owned());
}

/// Takes that back.
pub fn keep_on_signal(path: &Path) {
    registry().paths.remove(path);
}

/// Runs `step` to its end even if a signal arrives.
pub fn uninterrupted<T>(step: impl FnOnce() -> T) -> T {
    let _held = registry();
    step()
}

fn remove(path: &Path) {
    // A path that was renamed into its place is gone already.
    let _ = if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) };
}

fn signal_group(group: Pid, signal: Signal) {
    // A group that has ended needs no signal.
    let _ = kill_process_group(group, signal);
}

/// A file or folder that is removed when this is dropped.
pub struct Temporary(PathBuf);

impl Temporary {
    pub fn make<T>(create: impl FnOnce() -> io::Result<(T, PathBuf)>) -> io::Result<(T, Self)> {
        let mut registry = registry();
        let (made, path) = create()?;
        registry.paths.insert(path.clone());
        Ok((made, Self(path)))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for Temporary {
    fn drop(&mut self) {
        let mut registry = registry();
        remove(&self.0);
        registry.paths.remove(&self.0);
    }
}

/// A child and all that it starts, killed when this is dropped.
pub struct ProcessGroup(pub Child);

impl ProcessGroup {
    pub fn spawn(command: &mut Command) -> io::Result<Self> {
        let mut registry = registry();
        // In the terminal's session, a command that prompts would be stopped, and hang in silence.
        match fs::File::open("/dev/tty") {
            Ok(_) => super::system::start_in_own_session(command),
            Err(_) => _ = command.process_group(0),
        }
        let child = command.spawn()?;
        registry.groups.push(Pid::from_child(&child));
        Ok(Self(child))
    }

    pub fn ask_to_end(&self) {
        for signal in [Signal::TERM, Signal::CONT] {
            signal_group(Pid::from_child(&self.0), signal);
        }
    }

    pub fn kill(&self) {
        signal_group(Pid::from_child(&self.0), Signal::KILL);
    }

    /// The child's status if it ends by `deadline`.
    pub fn wait_until(&mut self, deadline: Instant) -> Option<ExitStatus> {
        loop {
            match self.0.try_wait() {
                Ok(None) if Instant::now() < deadline => thread::sleep(Duration::from_micros(200)),
                status => return status.ok().flatten(),
            }
        }
    }
}

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        let group = Pid::from_child(&self.0);
        self.kill();
        registry().groups.retain(|&other| other != group);
        // A process that is stuck in the kernel must not hold up the result.
        self.wait_until(Instant::now() + Duration::from_secs(1));
    }
}
