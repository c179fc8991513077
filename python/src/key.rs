//! The key of a secret library. Its bytes never become a Python object, so they can be wiped.

use std::path::PathBuf;

use privmul::SecretKey;
use pyo3::prelude::*;

use crate::fault::Result;

#[pyclass(frozen, from_py_object, module = "privmul._native")]
#[derive(Clone)]
pub struct Key(pub SecretKey);

/// The library's own type of key.
pub fn inner(key: Option<Key>) -> Option<SecretKey> {
    key.map(|key| key.0)
}

#[pymethods]
impl Key {
    #[staticmethod]
    fn generate() -> Result<Self> {
        Ok(Self(SecretKey::generate()?))
    }

    #[staticmethod]
    fn open(py: Python, path: PathBuf) -> Result<Self> {
        Ok(Self(py.detach(|| SecretKey::open(&path))?))
    }

    #[staticmethod]
    fn from_text(text: &[u8]) -> Result<Self> {
        Ok(Self(SecretKey::read_from(text)?))
    }

    fn save(&self, py: Python, path: PathBuf) -> Result<()> {
        Ok(py.detach(|| self.0.save(&path))?)
    }
}
