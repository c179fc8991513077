//! Telling a caller how far long work has come.

/// Receives progress updates. It is never told a secret.
pub trait Progress: Sync {
    /// A stage of `steps` steps begins, and the last one is over. With 0, its length is unknown.
    fn stage(&self, name: &str, steps: usize);

    /// This many more steps of the stage are done.
    fn advance(&self, steps: usize);
}

/// Ignores every update.
impl Progress for () {
    fn stage(&self, _: &str, _: usize) {}

    fn advance(&self, _: usize) {}
}
