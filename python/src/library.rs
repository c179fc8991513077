//! A library's manifest, and picks from it.

use std::sync::Arc;

use privmul::names::Partner;
use privmul::search::{Index, SearchError};
use privmul::{Library, Message, Options, Queries};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::fault::{Class, Fault, Result};
use crate::key::{self, Key};
use crate::settings::METRICS;
use crate::table::Lent;
use crate::watch::Watch;

/// A clone shares it.
#[pyclass(frozen, from_py_object, module = "privmul._native")]
#[derive(Clone)]
pub struct Manifest(Content);

#[derive(Clone)]
enum Content {
    Library(Arc<Library>),
    Index(Index),
}

/// A matrix's name, or its index from 0.
#[derive(FromPyObject)]
pub enum Pick {
    Name(String),
    Index(usize),
}

/// What is to be multiplied, or else fetched.
pub struct Question<'a> {
    pub matrix: Option<Lent<'a>>,
    /// By name, so that they mean the same in a later version.
    pub picks: Vec<String>,
    pub by_position: bool,
}

impl Manifest {
    pub fn new(library: Library) -> Result<Self> {
        if library.is_index() {
            return Ok(Index::new(library)?.into());
        }
        Ok(Self(Content::Library(Arc::new(library))))
    }

    pub fn library(&self) -> &Library {
        match &self.0 {
            Content::Library(library) => library,
            Content::Index(index) => index.library(),
        }
    }

    pub fn index(&self) -> Result<&Index> {
        match &self.0 {
            Content::Library(_) => Err(SearchError::NoIndex.into()),
            Content::Index(index) => Ok(index),
        }
    }

    pub fn find(&self, name: &str) -> Result<usize> {
        self.library().find(name).ok_or_else(|| {
            let message = format!("the library has no {name:?}; pick one of library.names");
            Fault::new(Class::Pick, message)
        })
    }

    pub fn names_of(&self, picks: Vec<Pick>) -> Result<Vec<String>> {
        let library = self.library();
        let name_of = |pick: Pick| match pick {
            Pick::Name(name) => Ok(name),
            Pick::Index(index) => library.name(index).map(str::to_owned).ok_or_else(|| {
                let last = library.names().len() - 1;
                Fault::new(Class::Pick, format!("the pick is past the end; pick from 0 to {last}"))
            }),
        };
        picks.into_iter().map(name_of).collect()
    }

    pub fn queries(&self, question: &Question, options: Options, watch: &Watch) -> Result<Queries> {
        let library = self.library();
        if library.is_index() {
            return Err(Fault::new(Class::Input, "the library is an index; use search or get"));
        }
        let picks: Vec<usize> =
            question.picks.iter().map(|name| self.find(name)).collect::<Result<_>>()?;
        let request = library.request_several(&picks, options).by_position(question.by_position);
        let Some(matrix) = &question.matrix else { return Ok(request.fetch()?) };

        request.servers_needed(privmul::Problem::Own, None)?;
        let matched_by_name = picks.iter().filter(|_| !question.by_position);
        let partners: Vec<Partner> =
            matched_by_name.filter_map(|&pick| Partner::of_pick(library, pick)).collect();
        let queries =
            matrix.left_factor(&partners, watch).and_then(|array| Ok(request.own(&array)?));
        queries.map_err(|fault| fault.about("the matrix"))
    }
}

impl From<Index> for Manifest {
    fn from(index: Index) -> Self {
        Self(Content::Index(index))
    }
}

#[pymethods]
impl Manifest {
    /// `name` is what errors call it.
    #[staticmethod]
    fn from_json(py: Python, json: &[u8], name: &str, key: Option<Key>) -> PyResult<Self> {
        let key = key::inner(key);
        Watch::default().run(py, || {
            let library =
                Library::from_bytes(json).and_then(|library| library.unlock(key.as_ref()));
            Self::new(library.map_err(|error| error.about(name))?)
        })
    }

    fn id(&self) -> String {
        self.library().id().to_string()
    }

    fn to_json(&self, py: Python) -> Vec<u8> {
        py.detach(|| self.library().to_bytes())
    }

    /// The fields of `privmul.Library`.
    fn describe<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let library = self.library();
        let fields = PyDict::new(py);
        fields.set_item("id", self.id())?;
        fields.set_item("n", library.servers())?;
        fields.set_item("k", library.k())?;
        fields.set_item("is_index", library.is_index())?;
        fields.set_item("is_secret", library.is_secret())?;
        let Content::Index(index) = &self.0 else {
            fields.set_item("names", library.names().collect::<Vec<_>>())?;
            return Ok(fields);
        };
        let (count, width) = index.shape();
        let metric = METRICS.iter().find(|(_, metric)| *metric == index.metric());
        fields.set_item("count", count)?;
        fields.set_item("width", width)?;
        fields.set_item("model", index.model())?;
        fields.set_item("metric", metric.map(|(name, _)| name))?;
        fields.set_item("vector_field", index.vector_field())?;
        fields.set_item("filter_fields", index.filter_fields().collect::<Vec<_>>())?;
        Ok(fields)
    }
}
