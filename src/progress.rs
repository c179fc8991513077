//! Telling a caller how far long work has come.

/// Receives progress updates. It is never told a secret.
pub trait Progress: Sync {
    /// A stage of `steps` steps begins, and the last one is over. With 0, its length is unknown.
    fn stage(&self, name: &str, steps: usize);

    /// This many more steps of the stage are done.
    fn advance(&self, steps: usize);

    /// Whether the caller wants the work to stop. Storing, indexing and updating ask often, and then
    /// fail with [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled). By default it does not.
    fn is_cancelled(&self) -> bool {
        false
    }
}

/// Ignores every update.
impl Progress for () {
    fn stage(&self, _: &str, _: usize) {}

    fn advance(&self, _: usize) {}
}
