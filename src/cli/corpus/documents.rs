//! Documents and their vectors, gathered from files, with the line that each came from.

use std::collections::HashMap;

use anyhow::{Result, anyhow};
use privmul::search::{Document, DocumentFault, SearchError, Texts, Vectors};
use privmul::{Error, ErrorKind};

use super::spool::{Spool, SpoolPlace};
use crate::cli::fs::Bytes;
use crate::cli::render::document_remedy;

/// Where documents have their vectors.
#[derive(Clone)]
pub enum VectorField {
    Nowhere,
    Named(String),
    /// In the longest list of numbers that the first one has, if it has any.
    Unknown,
}

/// The file and the line of each document.
#[derive(Default)]
struct Origins {
    /// Each file's name, with the index of its first document.
    files: Vec<(usize, String)>,
    lines: Vec<usize>,
}

impl Origins {
    fn of(&self, index: usize) -> String {
        let file = self.files.iter().rfind(|(first, _)| *first <= index);
        let (_, name) = file.expect("every document is from a file");
        format!("{name}, line {}", self.lines[index])
    }

    fn refusal(&self, index: usize, fault: &DocumentFault) -> anyhow::Error {
        let earlier = fault.earlier().map(|earlier| format!(" (see {})", self.of(earlier)));
        let earlier = earlier.unwrap_or_default();
        anyhow!("{}: {fault}{earlier}; {}", self.of(index), document_remedy(fault))
    }
}

/// Documents while they are read.
pub struct DocumentList {
    vector_field: VectorField,
    texts: Spool,
    ends: Vec<usize>,
    numbers: Spool,
    width: usize,
    origins: Origins,
}

impl DocumentList {
    pub fn new(vector_field: VectorField, place: SpoolPlace) -> Result<Self> {
        Ok(Self {
            vector_field,
            texts: Spool::new(place)?,
            ends: Vec::new(),
            numbers: Spool::new(place)?,
            width: 0,
            origins: Origins::default(),
        })
    }

    pub fn count(&self) -> usize {
        self.ends.len()
    }

    pub(super) fn vector_field(&self) -> &VectorField {
        &self.vector_field
    }

    /// The documents from now on are from the file with this name.
    pub(super) fn start_file(&mut self, name: &str) {
        self.origins.files.push((self.count(), name.to_owned()));
    }

    pub(super) fn push(&mut self, json: &[u8], line: usize) -> Result<()> {
        self.origins.lines.push(line);
        let (text, vector) =
            self.take_apart(json).map_err(|fault| self.origins.refusal(self.count(), &fault))?;
        self.numbers.push(bytemuck::cast_slice(&vector))?;
        self.ends.push(self.texts.push(&text)?);
        Ok(())
    }

    /// The document as it is stored, and its vector.
    fn take_apart(&mut self, json: &[u8]) -> Result<(Vec<u8>, Vec<f64>), DocumentFault> {
        let document = Document::parse(json)?;
        if matches!(self.vector_field, VectorField::Unknown) {
            let found = longest_list(&document);
            self.vector_field = found.map_or(VectorField::Nowhere, VectorField::Named);
        }
        let VectorField::Named(field) = &self.vector_field else {
            return Ok((document.to_json(None), Vec::new()));
        };
        let vector = document.vector(field)?;
        if self.ends.is_empty() {
            self.width = vector.len();
        } else if vector.len() != self.width {
            return Err(DocumentFault::Width { found: vector.len(), wanted: self.width });
        }
        Ok((document.to_json(Some(field)), vector))
    }

    pub fn finish(self) -> Result<Documents> {
        let vector_field = match self.vector_field {
            VectorField::Named(field) => Some(field),
            VectorField::Nowhere | VectorField::Unknown => None,
        };
        Ok(Documents {
            vector_field,
            texts: self.texts.into_bytes()?,
            ends: self.ends,
            numbers: self.numbers.into_bytes()?,
            width: self.width,
            origins: self.origins,
        })
    }
}

/// The field with the longest list of numbers.
fn longest_list(document: &Document) -> Option<String> {
    let with_length = |field| Some((document.vector(field).ok()?.len(), field));
    let (_, field) = document.fields().filter_map(with_length).max_by_key(|&(length, _)| length)?;
    Some(field.to_owned())
}

/// Documents that have been read. They and their vectors lie in mapped files.
pub struct Documents {
    /// The field that their vectors were taken out of, if they had any.
    pub vector_field: Option<String>,
    texts: Bytes,
    ends: Vec<usize>,
    numbers: Bytes,
    width: usize,
    origins: Origins,
}

impl Documents {
    pub fn vectors(&self) -> Option<&dyn Vectors> {
        self.vector_field.as_ref().map(|_| self as &dyn Vectors)
    }

    fn parsed(&self, index: usize) -> Document<'_> {
        Document::parse(self.text(index)).expect("it was parsed when it was read")
    }

    /// A field of the first one that could be its vector.
    pub fn unused_list(&self) -> Option<String> {
        (self.count() > 0).then(|| longest_list(&self.parsed(0))).flatten()
    }

    /// Whether any has a field for which `test` holds.
    pub fn have_field(&self, test: impl Fn(&str) -> bool) -> bool {
        (0..self.count()).any(|index| self.parsed(index).fields().any(&test))
    }

    /// Refuses the first that has no id of its own in this field.
    pub fn require_ids_in(&self, field: &str) -> Result<()> {
        let mut first_with = HashMap::new();
        for index in 0..self.count() {
            let refusal = |fault| self.origins.refusal(index, &fault);
            let id = self.parsed(index).id(field).map_err(refusal)?;
            if let Some(first) = first_with.insert(id.clone(), index) {
                return Err(refusal(DocumentFault::RepeatedId { id: id.into_owned(), first }));
            }
        }
        Ok(())
    }

    /// Names the file and the line, if the error is about one of these documents.
    pub fn blame(&self, error: Error) -> anyhow::Error {
        match error.kind() {
            ErrorKind::Search(SearchError::Document { index, fault }) => {
                self.origins.refusal(*index, fault)
            }
            _ => error.into(),
        }
    }
}

impl Texts for Documents {
    fn count(&self) -> usize {
        self.ends.len()
    }

    fn text(&self, index: usize) -> &[u8] {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.texts[start..self.ends[index]]
    }
}

impl Vectors for Documents {
    fn shape(&self) -> (usize, usize) {
        (self.count(), self.width)
    }

    fn read(&self, index: usize, out: &mut [f64]) {
        let out: &mut [u8] = bytemuck::cast_slice_mut(out);
        out.copy_from_slice(&self.numbers[index * out.len()..][..out.len()]);
    }
}
