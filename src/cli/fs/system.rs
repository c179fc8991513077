//! What the standard library leaves out: waiting on a descriptor, sessions, and the disposition
//! of a signal.
#![allow(unsafe_code)]

use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::process::Command;

use rustix::event::{PollFd, PollFlags, Timespec, poll};

/// A stream that waits where it would block. Whoever shares a pipe or a terminal can make it
/// non-blocking, and may rely on its staying so.
pub struct BlockingIo<F>(pub F);

impl<F: AsFd> BlockingIo<F> {
    fn retry(
        &mut self,
        ready: PollFlags,
        mut attempt: impl FnMut(&mut F) -> io::Result<usize>,
    ) -> io::Result<usize> {
        loop {
            match attempt(&mut self.0) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    rustix::io::retry_on_intr(|| poll(&mut [PollFd::new(&self.0, ready)], None))?;
                }
                outcome => return outcome,
            }
        }
    }
}

impl<F: AsFd + Read> Read for BlockingIo<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.retry(PollFlags::IN, |stream| stream.read(buffer))
    }
}

impl<F: AsFd + Write> Write for BlockingIo<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.retry(PollFlags::OUT, |stream| stream.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Whether nothing comes on standard input for half a second, not even its end.
pub fn is_input_idle() -> bool {
    let wait = Timespec { tv_sec: 0, tv_nsec: 500_000_000 };
    poll(&mut [PollFd::new(&io::stdin(), PollFlags::IN)], Some(&wait)) == Ok(0)
}

/// Returns once nobody reads standard output any more. For a file that is never.
pub fn wait_for_reader_to_go() -> io::Result<()> {
    let stdout = io::stdout();
    // With no events asked for, only an error or a hang-up ends the wait.
    rustix::io::retry_on_intr(|| poll(&mut [PollFd::new(&stdout, PollFlags::empty())], None))?;
    Ok(())
}

/// Has a command lead a session and a process group of its own, with no terminal.
pub fn start_in_own_session(command: &mut Command) {
    // SAFETY: between fork and exec this makes one system call, and allocates nothing. It fails only
    // where it was made before, for a command that is started again.
    unsafe { command.pre_exec(|| Ok(_ = rustix::process::setsid())) };
}

/// Whether the caller had this process ignore a signal, as `nohup` does.
pub fn is_ignored(signal: i32) -> bool {
    // SAFETY: all zeros are a valid `sigaction`, and with no new action the call only fills it in.
    unsafe {
        let mut current: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut current) == 0
            && current.sa_sigaction == libc::SIG_IGN
    }
}

/// Removes the Rust runtime's handler of SIGBUS, which would let the signal kill the process.
pub fn clear_bus_handler() {
    // SAFETY: the default action involves no code of this program.
    unsafe { libc::signal(libc::SIGBUS, libc::SIG_DFL) };
}
