//! What went wrong, on its way to becoming one of the exceptions in `privmul.errors`.

use privmul::ErrorKind;
use privmul::errors::{ArrayError, QuantizeError, SearchError};
use pyo3::prelude::*;

use crate::remedies::{class_of, remedy};

pub type Result<T, E = Fault> = std::result::Result<T, E>;

/// Each is named as its class in Python, less `Error`.
#[derive(Clone, Copy, Debug)]
pub enum Class {
    Input,
    Shape,
    NotFinite,
    Document,
    Pick,
    SecretKey,
    Format,
    File,
    OutOfMemory,
    TooFewServers,
    LieDetected,
    Internal,
}

/// It holds no Python object, so any thread can make one.
pub struct Fault {
    pub class: Class,
    pub message: String,
}

impl Fault {
    pub fn new(class: Class, message: impl Into<String>) -> Self {
        Self { class, message: message.into() }
    }

    /// Puts the name of what is at fault before the message.
    pub fn about(self, input: &str) -> Self {
        Self { message: format!("{input}: {}", self.message), ..self }
    }

    /// Adds a line for each server.
    pub fn with_accounts(mut self, accounts: &[(usize, String)]) -> Self {
        for (server, account) in accounts {
            self.message += &format!("\n  server {server}: {}", account.replace('\n', " "));
        }
        self
    }
}

/// The library's words, except where they count from 1.
fn cause(kind: &ErrorKind) -> String {
    match kind {
        ErrorKind::Array(ArrayError::NotFinite { row, col }) => {
            format!("the entry at [{}, {}] is not a finite number", row - 1, col - 1)
        }
        ErrorKind::Array(ArrayError::NotInteger { row, col }) => {
            format!("the entry at [{}, {}] is not an exact integer", row - 1, col - 1)
        }
        ErrorKind::Quantize(QuantizeError::Entry { row, col, .. }) => {
            let place = format!("[{}, {}]", row - 1, col - 1);
            kind.to_string().replace(&format!("row {row}, column {col}"), &place)
        }
        ErrorKind::Search(SearchError::Document { index, fault }) => match fault.earlier() {
            Some(earlier) => format!("document {index}: {fault} (see document {earlier})"),
            None => format!("document {index}: {fault}"),
        },
        other => other.to_string(),
    }
}

impl<E: Into<privmul::Error>> From<E> for Fault {
    fn from(error: E) -> Self {
        let error: privmul::Error = error.into();
        let mut fault = Self::new(class_of(error.kind()), cause(error.kind()));
        if let Some(remedy) = remedy(error.kind()) {
            fault.message += &format!("; {remedy}");
        }
        if let ErrorKind::Http(cause) = error.kind() {
            fault = fault.with_accounts(cause.accounts());
        }
        match error.input() {
            Some(input) => fault.about(input),
            None => fault,
        }
    }
}

impl From<Fault> for PyErr {
    fn from(fault: Fault) -> Self {
        Python::attach(|py| {
            let name = format!("{:?}Error", fault.class);
            let class = py.import("privmul.errors").and_then(|errors| errors.getattr(name));
            match class.and_then(|class| class.call1((fault.message,))) {
                Ok(exception) => PyErr::from_value(exception),
                Err(error) => error,
            }
        })
    }
}
