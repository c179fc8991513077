//! Documents: JSON objects, whose numbers stay as they were written.

use std::borrow::Cow;
use std::fmt;

use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use super::corpus::TextList;
use super::{SearchError, Texts};
use crate::Progress;
use crate::cancel::Cancelled;
use crate::display::counted;
use crate::library::index::{LONGEST_ID, MOST_FILTER_VALUES};

/// What is wrong with one document, or with its id.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum DocumentFault {
    #[error("it is not a JSON object: {0}")]
    NotAnObject(String),
    #[error("it has no field {field:?} for its id")]
    NoId { field: String },
    #[error("its id is not a string or an integer")]
    IdType,
    #[error("its id is empty, is not UTF-8, or has more than {LONGEST_ID} bytes")]
    IdText,
    /// Here and below, `first` is the index of the earlier document.
    #[error("its id {id:?} is repeated")]
    RepeatedId { id: String, first: usize },
    #[error("its field {field:?} is a {found}, and was a {earlier} before")]
    MixedTypes { field: String, found: &'static str, earlier: &'static str, first: Option<usize> },
    #[error("its field {field:?} is not a string, a finite number, a boolean or null")]
    NotFilterable { field: String },
    #[error("with it, the field {field:?} has more than {MOST_FILTER_VALUES} distinct values")]
    TooManyValues { field: String },
    #[error("it has no vector in a field {field:?}")]
    NoVector { field: String },
    #[error("its field {field:?} is not a list of finite numbers")]
    NotAVector { field: String },
    #[error("its vector has {}, and the others have {wanted}", counted(*found, "number"))]
    Width { found: usize, wanted: usize },
    #[error("its record has more than 4 GiB")]
    TooLong,
    #[error("the index already has the id {id:?}")]
    Present { id: String },
    #[error("the index has no id {id:?}")]
    Absent { id: String },
    #[error("its id {id:?} is also to be removed")]
    Removed { id: String },
    #[error("its vector is too long for this index's scale")]
    OutOfScale,
}

impl DocumentFault {
    /// As the fault of the document with this index, from 0.
    pub fn at(self, index: usize) -> SearchError {
        SearchError::Document { index, fault: self }
    }

    /// Whether it is a fault of an id, wherever that came from.
    pub fn is_about_the_id(&self) -> bool {
        matches!(self, Self::IdText | Self::RepeatedId { .. })
    }

    /// The index of an earlier document that it is at odds with.
    pub fn earlier(&self) -> Option<usize> {
        match *self {
            Self::RepeatedId { first, .. } => Some(first),
            Self::MixedTypes { first, .. } => first,
            _ => None,
        }
    }
}

/// A JSON object, with its fields in their order and as they were written.
pub struct Document<'a>(Vec<(String, &'a RawValue)>);

impl<'a> Document<'a> {
    /// Refuses anything but one object.
    pub fn parse(text: &'a [u8]) -> Result<Self, DocumentFault> {
        serde_json::from_slice(text).map_err(|error| {
            let message = error.to_string();
            let cause = message.split(" at line ").next().unwrap_or_default();
            // A message about a type would quote the value.
            if error.is_data() {
                return DocumentFault::NotAnObject("it is another kind of value".into());
            }
            DocumentFault::NotAnObject(format!("{cause}, at column {}", error.column()))
        })
    }

    /// The names of its fields.
    pub fn fields(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(name, _)| name.as_str())
    }

    /// A field's JSON, unless it is missing or null. Of fields with one name, the last counts.
    pub fn get(&self, field: &str) -> Option<&'a str> {
        let (_, value) = self.0.iter().rfind(|(name, _)| name == field)?;
        Some(value.get()).filter(|&text| text != "null")
    }

    /// The id in a field, as text: a string's content, or an integer's digits.
    pub fn id(&self, field: &str) -> Result<Cow<'a, str>, DocumentFault> {
        let text = self.get(field).ok_or_else(|| DocumentFault::NoId { field: field.into() })?;
        if text.trim_start_matches('-').bytes().all(|byte| byte.is_ascii_digit()) {
            return Ok(text.into());
        }
        serde_json::from_str::<String>(text).map(Cow::Owned).map_err(|_| DocumentFault::IdType)
    }

    /// The vector in a field.
    pub fn vector(&self, field: &str) -> Result<Vec<f64>, DocumentFault> {
        let text =
            self.get(field).ok_or_else(|| DocumentFault::NoVector { field: field.into() })?;
        let vector = serde_json::from_str(text).ok().filter(|vector: &Vec<f64>| !vector.is_empty());
        vector.ok_or_else(|| DocumentFault::NotAVector { field: field.into() })
    }

    /// Its JSON, without any field of this name, and with no space between its fields.
    pub fn to_json(&self, without: Option<&str>) -> Vec<u8> {
        let mut json = vec![b'{'];
        for (name, value) in self.0.iter().filter(|(name, _)| Some(name.as_str()) != without) {
            if json.len() > 1 {
                json.push(b',');
            }
            serde_json::to_writer(&mut json, name).expect("writing to memory cannot fail");
            json.push(b':');
            json.extend(value.get().as_bytes());
        }
        json.push(b'}');
        json
    }
}

impl<'de> Deserialize<'de> for Document<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Fields;

        impl<'de> Visitor<'de> for Fields {
            type Value = Document<'de>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
                let fields = std::iter::from_fn(|| map.next_entry().transpose());
                fields.collect::<Result<_, _>>().map(Document)
            }
        }

        deserializer.deserialize_map(Fields)
    }
}

/// Refuses any that is not a JSON object, and gives their ids if a field is named.
pub(super) fn ids_in(
    documents: &dyn Texts,
    field: Option<&str>,
    progress: &dyn Progress,
) -> crate::Result<Option<TextList>> {
    let mut ids = TextList::default();
    for index in 0..documents.count() {
        Cancelled::check(progress)?;
        let document = Document::parse(documents.text(index)).map_err(|fault| fault.at(index))?;
        if let Some(field) = field {
            ids.push(document.id(field).map_err(|fault| fault.at(index))?.as_bytes());
        }
    }
    Ok(field.map(|_| ids))
}
