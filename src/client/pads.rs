//! Getting a secret library's pads off what the servers give: A·B = A·(B + R) − A·R.

use super::Ticket;
use crate::field::Matrix;
use crate::library::Part;
use crate::secret::{Lock, Pad, SecretError, SecretKey, VersionKeys};
use crate::wire::{FormatError, latest, malformed, require};
use crate::{Library, Result, parallel};

const MISMATCH: &str = "the left factors do not match the query";

/// What a ticket keeps for that.
pub struct Pads {
    lock: Lock,
    part: Option<Part>,
    /// The client's own matrix in the field, for each run of picks. A fetch has none.
    left_factors: Vec<Matrix>,
}

impl Pads {
    /// There are none unless the library is secret. The last rows of each matrix are the `checks`.
    pub fn of(library: &Library, matrices: &[Matrix], checks: usize) -> Result<Option<Self>> {
        let Some(keys) = &library.keys else { return Ok(None) };
        let mut left_factors = Vec::new();
        for matrix in matrices {
            let mut own = Matrix::zeros(matrix.rows - checks, matrix.cols)?;
            let len = own.data.len();
            own.data.copy_from_slice(&matrix.data[..len]);
            left_factors.push(own);
        }
        Ok(Some(Self { lock: keys.lock.clone(), part: library.part, left_factors }))
    }

    pub fn to_wire(&self) -> latest::Pads {
        let (salt, key_check) = self.lock.to_wire();
        let left_factors = self.left_factors.iter().map(|matrix| matrix.view().to_rows()).collect();
        latest::Pads { salt, key_check, part: self.part.and_then(Part::stored), left_factors }
    }

    pub fn from_wire(stored: latest::Pads) -> Result<Self, FormatError> {
        let matrix =
            |rows: &Vec<Vec<u64>>| Matrix::from_rows(rows).ok_or_else(|| malformed(MISMATCH));
        Ok(Self {
            lock: Lock::from_wire(&stored.salt, &stored.key_check)?,
            part: stored.part.map(Part::from),
            left_factors: stored.left_factors.iter().map(matrix).collect::<Result<_, _>>()?,
        })
    }

    /// Refuses those, read from a file, that do not suit their ticket.
    pub fn validate(&self, ticket: &Ticket) -> Result<(), FormatError> {
        let spec = &ticket.spec;
        let due = if ticket.is_own() { spec.slots.left_factors } else { 0 };
        let rows =
            ticket.readout.dequantizers().first().map(|first| first.rows * first.limbs.count);
        let fits = |matrix: &Matrix| {
            Some(matrix.rows) == rows
                && (1..=spec.shape.inner).contains(&matrix.cols)
                && ticket.code.kernel.holds(&matrix.data)
        };
        let is_sound = self.left_factors.len() == due
            && self.left_factors.iter().all(fits)
            && ticket.left_library.is_none();
        require(is_sound, MISMATCH)
    }
}

impl Ticket {
    /// Lets a ticket that was read decode a secret library's products. A verdict needs no key.
    ///
    /// A key refuses a ticket for a library that is not secret, and `None` one that needs a key.
    pub fn unlock<'k>(self, key: impl Into<Option<&'k SecretKey>>) -> Result<Self> {
        match (&self.pads, key.into()) {
            (Some(pads), Some(key)) => {
                Ok(Self { keys: Some(VersionKeys::open(key, &pads.lock)?), ..self })
            }
            (Some(_), None) if self.keys.is_none() => Err(SecretError::NeedsKey.into()),
            (None, Some(_)) => Err(SecretError::NotSealed.into()),
            (_, None) => Ok(self),
        }
    }

    /// For each pick, what its pad has added to the product or to what is fetched. A public library
    /// adds nothing. Every pick's columns are worked out alike, padding included.
    pub(super) fn added_by_pads(&self) -> Result<Vec<Matrix>> {
        let Some(pads) = &self.pads else { return Ok(Vec::new()) };
        let keys = self.keys.as_ref().ok_or(SecretError::NeedsKey)?;
        let shape = self.code.whole_blocks((self.spec.shape.inner, self.spec.shape.cols));
        let added = |(selection, &pick): (usize, &usize)| {
            let pad = Pad::new(keys, Part::pad_number(pads.part), pick, self.code.kernel, shape)?;
            match pads.left_factors.get(selection / self.spec.slots.run()) {
                Some(left) => pad.into_product(left.view()),
                None => pad.into_matrix(),
            }
        };
        parallel::map(self.picks.iter().enumerate(), added).into_iter().collect()
    }
}
