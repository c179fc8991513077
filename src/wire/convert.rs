//! Conversions between the latest format version and the program's types.
//!
//! Those of a whole manifest and a whole ticket are beside `Library` and `Ticket`, which check them.

use super::{
    FormatError, Header, MaskSource, QueryHeader, ResponseHeader, ShardHeader, TableHeader, latest,
    malformed,
};
use crate::quantize::{Balance, Dequantizer, Labels, Limbs, NumberKind, Scale, Scaling};
use crate::reed_solomon::Side;
use crate::secret::Lock;
use crate::strategy::{Degrees, Problem, QuerySpec, Scheme, Setting, Shape, Slots, Strategy};

impl From<latest::Header> for Header {
    fn from(header: latest::Header) -> Self {
        match header {
            latest::Header::Shard(shard) => Self::Shard(shard.into()),
            latest::Header::Query(query) => Self::Query(query.into()),
            latest::Header::Response(response) => Self::Response(response.into()),
            latest::Header::Ticket => Self::Ticket,
            latest::Header::Table(table) => Self::Table(table.into()),
        }
    }
}

impl From<Header> for latest::Header {
    fn from(header: Header) -> Self {
        match header {
            Header::Shard(shard) => Self::Shard(shard.into()),
            Header::Query(query) => Self::Query(query.into()),
            Header::Response(response) => Self::Response(response.into()),
            Header::Ticket => Self::Ticket,
            Header::Table(table) => Self::Table(table.into()),
        }
    }
}

impl From<latest::ShardHeader> for ShardHeader {
    fn from(shard: latest::ShardHeader) -> Self {
        Self {
            library: shard.library,
            server: shard.server,
            point: shard.point,
            side: shard.side.into(),
            k: shard.k,
            column_bands: shard.column_bands,
            matrices: shard.matrices,
            rows: shard.rows,
            cols: shard.cols,
        }
    }
}

impl From<ShardHeader> for latest::ShardHeader {
    fn from(shard: ShardHeader) -> Self {
        Self {
            library: shard.library,
            server: shard.server,
            point: shard.point,
            side: shard.side.into(),
            k: shard.k,
            column_bands: shard.column_bands,
            matrices: shard.matrices,
            rows: shard.rows,
            cols: shard.cols,
        }
    }
}

impl From<latest::QueryHeader> for QueryHeader {
    fn from(query: latest::QueryHeader) -> Self {
        Self {
            id: query.id,
            token: query.token,
            server: query.server,
            point: query.point,
            servers: query.servers,
            library: query.library,
            left_library: query.left_library,
            masks: query.masks.into(),
            spec: query.form.into(),
            anchors: query.anchors,
        }
    }
}

impl From<QueryHeader> for latest::QueryHeader {
    fn from(query: QueryHeader) -> Self {
        Self {
            id: query.id,
            token: query.token,
            server: query.server,
            point: query.point,
            servers: query.servers,
            library: query.library,
            left_library: query.left_library,
            masks: query.masks.into(),
            form: query.spec.into(),
            anchors: query.anchors,
        }
    }
}

impl From<latest::ResponseHeader> for ResponseHeader {
    fn from(response: latest::ResponseHeader) -> Self {
        Self {
            id: response.id,
            token: response.token,
            server: response.server,
            rows: response.rows,
            cols: response.cols,
            slot_count: response.slot_count,
            slice: response.slice,
        }
    }
}

impl From<ResponseHeader> for latest::ResponseHeader {
    fn from(response: ResponseHeader) -> Self {
        Self {
            id: response.id,
            token: response.token,
            server: response.server,
            rows: response.rows,
            cols: response.cols,
            slot_count: response.slot_count,
            slice: response.slice,
        }
    }
}

impl From<latest::TableHeader> for TableHeader {
    fn from(table: latest::TableHeader) -> Self {
        Self { server: table.server, left: table.left.into(), right: table.right.into() }
    }
}

impl From<TableHeader> for latest::TableHeader {
    fn from(table: TableHeader) -> Self {
        Self { server: table.server, left: table.left.into(), right: table.right.into() }
    }
}

impl From<latest::Form> for QuerySpec {
    fn from(form: latest::Form) -> Self {
        Self { scheme: form.scheme.into(), shape: form.shape.into(), slots: form.slots.into() }
    }
}

impl From<QuerySpec> for latest::Form {
    fn from(form: QuerySpec) -> Self {
        Self { scheme: form.scheme.into(), shape: form.shape.into(), slots: form.slots.into() }
    }
}

impl From<latest::Scheme> for Scheme {
    fn from(scheme: latest::Scheme) -> Self {
        Self {
            strategy: scheme.strategy.into(),
            setting: scheme.setting.into(),
            split: scheme.split,
            degrees: scheme.degrees.map(Into::into),
        }
    }
}

impl From<Scheme> for latest::Scheme {
    fn from(scheme: Scheme) -> Self {
        Self {
            strategy: scheme.strategy.into(),
            setting: scheme.setting.into(),
            split: scheme.split,
            degrees: scheme.degrees.map(Into::into),
        }
    }
}

impl From<latest::Setting> for Setting {
    fn from(setting: latest::Setting) -> Self {
        Self {
            problem: setting.problem.into(),
            k: setting.k,
            column_bands: setting.column_bands,
            secrecy: setting.secrecy,
            privacy: setting.privacy,
        }
    }
}

impl From<Setting> for latest::Setting {
    fn from(setting: Setting) -> Self {
        Self {
            problem: setting.problem.into(),
            k: setting.k,
            column_bands: setting.column_bands,
            secrecy: setting.secrecy,
            privacy: setting.privacy,
        }
    }
}

impl From<latest::Degrees> for Degrees {
    fn from(degrees: latest::Degrees) -> Self {
        Self { left: degrees.left, right: degrees.right }
    }
}

impl From<Degrees> for latest::Degrees {
    fn from(degrees: Degrees) -> Self {
        Self { left: degrees.left, right: degrees.right }
    }
}

impl From<latest::Shape> for Shape {
    fn from(shape: latest::Shape) -> Self {
        Self {
            rows: shape.rows,
            inner: shape.inner,
            cols: shape.cols,
            matrices: shape.matrices,
            left_matrices: shape.left_matrices,
        }
    }
}

impl From<Shape> for latest::Shape {
    fn from(shape: Shape) -> Self {
        Self {
            rows: shape.rows,
            inner: shape.inner,
            cols: shape.cols,
            matrices: shape.matrices,
            left_matrices: shape.left_matrices,
        }
    }
}

impl From<latest::Slots> for Slots {
    fn from(slots: latest::Slots) -> Self {
        Self {
            selections: slots.selections,
            stride: slots.stride,
            left_factors: slots.left_factors,
        }
    }
}

impl From<Slots> for latest::Slots {
    fn from(slots: Slots) -> Self {
        Self {
            selections: slots.selections,
            stride: slots.stride,
            left_factors: slots.left_factors,
        }
    }
}

impl From<latest::Side> for Side {
    fn from(side: latest::Side) -> Self {
        match side {
            latest::Side::Right => Self::Right,
            latest::Side::Left => Self::Left,
        }
    }
}

impl From<Side> for latest::Side {
    fn from(side: Side) -> Self {
        match side {
            Side::Right => Self::Right,
            Side::Left => Self::Left,
        }
    }
}

impl From<latest::MaskSource> for MaskSource {
    fn from(masks: latest::MaskSource) -> Self {
        match masks {
            latest::MaskSource::Fresh => Self::Fresh,
            latest::MaskSource::Given => Self::Given,
            latest::MaskSource::InsecureSeed => Self::InsecureSeed,
        }
    }
}

impl From<MaskSource> for latest::MaskSource {
    fn from(masks: MaskSource) -> Self {
        match masks {
            MaskSource::Fresh => Self::Fresh,
            MaskSource::Given => Self::Given,
            MaskSource::InsecureSeed => Self::InsecureSeed,
        }
    }
}

impl From<latest::Strategy> for Strategy {
    fn from(strategy: latest::Strategy) -> Self {
        match strategy {
            latest::Strategy::Compact => Self::Compact,
            latest::Strategy::Wide => Self::Wide,
            latest::Strategy::Lookup => Self::Lookup,
            latest::Strategy::Lean => Self::Lean,
        }
    }
}

impl From<Strategy> for latest::Strategy {
    fn from(strategy: Strategy) -> Self {
        match strategy {
            Strategy::Compact => Self::Compact,
            Strategy::Wide => Self::Wide,
            Strategy::Lookup => Self::Lookup,
            Strategy::Lean => Self::Lean,
        }
    }
}

impl From<latest::Problem> for Problem {
    fn from(problem: latest::Problem) -> Self {
        match problem {
            latest::Problem::Own => Self::Own,
            latest::Problem::Stored => Self::Stored,
            latest::Problem::Fetch => Self::Fetch,
        }
    }
}

impl From<Problem> for latest::Problem {
    fn from(problem: Problem) -> Self {
        match problem {
            Problem::Own => Self::Own,
            Problem::Stored => Self::Stored,
            Problem::Fetch => Self::Fetch,
        }
    }
}

impl From<latest::NumberKind> for NumberKind {
    fn from(kind: latest::NumberKind) -> Self {
        match kind {
            latest::NumberKind::Modular => Self::Modular,
            latest::NumberKind::Integer => Self::Integer,
            latest::NumberKind::Real => Self::Real,
            latest::NumberKind::Bytes => Self::Bytes,
        }
    }
}

impl From<NumberKind> for latest::NumberKind {
    fn from(kind: NumberKind) -> Self {
        match kind {
            NumberKind::Modular => Self::Modular,
            NumberKind::Integer => Self::Integer,
            NumberKind::Real => Self::Real,
            NumberKind::Bytes => Self::Bytes,
        }
    }
}

impl From<latest::ReadoutKind> for NumberKind {
    fn from(kind: latest::ReadoutKind) -> Self {
        match kind {
            latest::ReadoutKind::Modular => Self::Modular,
            latest::ReadoutKind::Integer => Self::Integer,
            latest::ReadoutKind::Real => Self::Real,
        }
    }
}

impl From<NumberKind> for latest::ReadoutKind {
    fn from(kind: NumberKind) -> Self {
        match kind {
            // No product is made of records, so a readout has no kind for them.
            NumberKind::Modular | NumberKind::Bytes => Self::Modular,
            NumberKind::Integer => Self::Integer,
            NumberKind::Real => Self::Real,
        }
    }
}

impl From<latest::Readout> for Dequantizer {
    fn from(readout: latest::Readout) -> Self {
        Self {
            kind: readout.kind.into(),
            limbs: readout.limbs.into(),
            rows: readout.rows,
            cols: readout.cols,
            row_scales: scales_from_wire(readout.row_scales),
            col_scales: scales_from_wire(readout.col_scales),
            scaled_error: readout.scaled_error,
        }
    }
}

impl From<Dequantizer> for latest::Readout {
    fn from(readout: Dequantizer) -> Self {
        Self {
            kind: readout.kind.into(),
            limbs: readout.limbs.into(),
            rows: readout.rows,
            cols: readout.cols,
            row_scales: scales_to_wire(readout.row_scales),
            col_scales: scales_to_wire(readout.col_scales),
            scaled_error: readout.scaled_error,
        }
    }
}

impl From<latest::Limbs> for Limbs {
    fn from(limbs: latest::Limbs) -> Self {
        Self { count: limbs.count, bits: limbs.bits }
    }
}

impl From<Limbs> for latest::Limbs {
    fn from(limbs: Limbs) -> Self {
        Self { count: limbs.count, bits: limbs.bits }
    }
}

impl From<latest::Labels> for Labels {
    fn from(labels: latest::Labels) -> Self {
        Self { rows: labels.rows, cols: labels.cols, corner: labels.corner }
    }
}

impl From<Labels> for latest::Labels {
    fn from(labels: Labels) -> Self {
        Self { rows: labels.rows, cols: labels.cols, corner: labels.corner }
    }
}

impl From<latest::Scaling> for Scaling {
    fn from(scaling: latest::Scaling) -> Self {
        Self {
            scales: scales_from_wire(scaling.scales),
            balance: scaling.balance.map(Balance),
            norm: scaling.norm,
            rounding: scaling.rounding,
            largest: scaling.largest,
            sum: scaling.sum,
            length: scaling.length,
        }
    }
}

impl From<Scaling> for latest::Scaling {
    fn from(scaling: Scaling) -> Self {
        Self {
            scales: scales_to_wire(scaling.scales),
            balance: scaling.balance.map(|balance| balance.0),
            norm: scaling.norm,
            rounding: scaling.rounding,
            largest: scaling.largest,
            sum: scaling.sum,
            length: scaling.length,
        }
    }
}

impl Lock {
    pub fn from_wire(salt: &latest::Blob, key_check: &latest::Blob) -> Result<Self, FormatError> {
        let bytes = |blob: &latest::Blob| {
            blob.0[..].try_into().map_err(|_| malformed("a salt or a key's check is not 32 bytes"))
        };
        Ok(Self { salt: bytes(salt)?, key_check: bytes(key_check)? })
    }

    /// The salt, and the key's check.
    pub fn to_wire(&self) -> (latest::Blob, latest::Blob) {
        (latest::Blob(self.salt.to_vec()), latest::Blob(self.key_check.to_vec()))
    }
}

fn scales_from_wire(scales: Vec<Option<i16>>) -> Vec<Option<Scale>> {
    scales.into_iter().map(|scale| scale.map(Scale)).collect()
}

fn scales_to_wire(scales: Vec<Option<Scale>>) -> Vec<Option<i16>> {
    scales.into_iter().map(|scale| scale.map(|Scale(steps)| steps)).collect()
}
