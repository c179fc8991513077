//! Large pipes, which spare both ends most of their context switches.
//!
//! Linux gives each user a quota for the pipes of all their programs. Once that is used up, every
//! new pipe is tiny.

use std::os::fd::AsFd;

const USUAL_BYTES: usize = 1 << 16;
const LARGE_BYTES: usize = 1 << 20;
const PAGE_BYTES: usize = 1 << 12;
/// The part of the quota that one command takes for its servers.
const QUOTA_DIVISOR: usize = 4;

/// Makes a pipe large, unless whoever made it has chosen its size.
pub fn widen_pipe(pipe: impl AsFd) {
    if size_of_pipe(&pipe) == Some(USUAL_BYTES) {
        resize(pipe, LARGE_BYTES);
    }
}

/// Gives one of so many pipes its share of the quota.
pub fn share_pipe_quota(pipe: impl AsFd, pipes: usize) {
    let quota = std::fs::read_to_string("/proc/sys/fs/pipe-user-pages-soft").unwrap_or_default();
    // No number, or 0, means no quota.
    let pages = quota.trim().parse().ok().filter(|&pages: &usize| pages > 0);
    resize(pipe, share(pages, pipes));
}

/// A power of two. It is never the usual size, which a server at the other end would widen.
fn share(quota_pages: Option<usize>, pipes: usize) -> usize {
    let Some(pages) = quota_pages else { return LARGE_BYTES };
    let even_share = pages.saturating_mul(PAGE_BYTES) / QUOTA_DIVISOR / pipes;
    let bytes = 1 << even_share.clamp(USUAL_BYTES / 2, LARGE_BYTES).ilog2();
    if bytes == USUAL_BYTES { USUAL_BYTES / 2 } else { bytes }
}

#[cfg(target_os = "linux")]
fn size_of_pipe(pipe: impl AsFd) -> Option<usize> {
    rustix::pipe::fcntl_getpipe_size(pipe).ok()
}

#[cfg(target_os = "linux")]
fn resize(pipe: impl AsFd, bytes: usize) {
    // A pipe works at any size.
    let _ = rustix::pipe::fcntl_setpipe_size(pipe, bytes);
}

#[cfg(not(target_os = "linux"))]
fn size_of_pipe(_pipe: impl AsFd) -> Option<usize> {
    None
}

#[cfg(not(target_os = "linux"))]
fn resize(_pipe: impl AsFd, _bytes: usize) {}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn many_pipes_stay_within_the_quota_and_a_server_leaves_them_so() {
        let usual_quota = Some(16384);
        assert_eq!([6, 32, 200].map(|pipes| share(usual_quota, pipes) >> 10), [1024, 512, 32]);

        let (reader, writer) = std::io::pipe().unwrap();
        resize(&writer, share(usual_quota, 200));
        widen_pipe(&reader);
        assert_eq!(size_of_pipe(&reader), Some(32 << 10));
    }
}
