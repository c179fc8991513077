//! The work of each command, from files to files. Nothing here prints: it tells a [`Watcher`].

/// Hears what a phase is doing. It is never told a secret, except in an error's cause.
pub trait Watcher: Sync {
    /// A stage of `steps` steps begins, and the last one is over.
    fn stage(&self, name: &str, steps: usize);
    fn advance(&self, steps: usize);
    /// What a server is doing now, in `run`.
    fn server(&self, server: usize, state: &str);
    /// No more progress is shown, so that data can go to the same terminal.
    fn finish(&self);
    fn note(&self, text: &str);
    fn warn(&self, text: &str);
}

/// The failures that have an exit status of their own.
#[derive(Debug, thiserror::Error)]
pub enum CommandError {
    /// Flags that do not go together.
    #[error("{0}")]
    Usage(String),
    /// Too few usable shards or responses.
    #[error("{0}")]
    TooFew(String),
    /// They contradict each other beyond repair, or an audit found a fault.
    #[error("{0}")]
    Contradiction(String),
}
