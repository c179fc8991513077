//! Copying between a format version's structs and the program's own.

/// Gives the same content as another type.
pub trait Convert<T> {
    fn convert(self) -> T;
}

impl<A: Convert<B>, B> Convert<Option<B>> for Option<A> {
    fn convert(self) -> Option<B> {
        self.map(A::convert)
    }
}

impl<A: Convert<B>, B> Convert<Vec<B>> for Vec<A> {
    fn convert(self) -> Vec<B> {
        self.into_iter().map(A::convert).collect()
    }
}

/// Implements [`Convert`] by a function.
macro_rules! convert {
    ($($from:ty => $to:ty: $function:expr;)*) => {$(
        impl $crate::wire::Convert<$to> for $from {
            fn convert(self) -> $to {
                ($function as fn($from) -> $to)(self)
            }
        }
    )*};
}

convert! {
    u32 => u32: |same| same;
    u64 => u64: |same| same;
    usize => usize: |same| same;
    f64 => f64: |same| same;
    [usize; 2] => [usize; 2]: |same| same;
    String => String: |same| same;
    super::Id => super::Id: |same| same;
    super::Digest => super::Digest: |same| same;
}

/// Builds a struct from the listed fields of another, converted, and then from further fields.
macro_rules! with_fields {
    ($($type:ident)::+: $from:ident.{$($field:ident),*} $(, $($further:tt)*)?) => {
        $($type)::+ { $($field: $crate::wire::Convert::convert($from.$field),)* $($($further)*)? }
    };
}

/// Declares a type of a format version, with conversions to and from one of the program's types
/// that has the same fields or variants.
///
/// When the program's type gains a field or a variant, this stops compiling. List it after
/// `lacking` then, with what stands in for it. A value that changes on its way to this version and
/// back needs a later one.
macro_rules! mirror {
    (struct $name:ident = $own:path { $($(#[$meta:meta])* $field:ident: $type:ty),* }
     $(lacking { $($new:ident: $default:expr),* })?) => {
        #[derive(serde::Serialize, serde::Deserialize)]
        #[serde(deny_unknown_fields)]
        pub struct $name { $($(#[$meta])* pub $field: $type),* }

        const _: () = {
            use $own as Own;
            $crate::wire::convert::convert! {
                $name => Own: |from| Own { $($field: from.$field.convert(),)* $($($new: $default),*)? };
                Own => $name: |Own { $($field,)* $($($new: _),*)? }| $name { $($field: $field.convert()),* };
            }
        };
    };
    (enum $name:ident = $own:path { $($variant:ident),* }
     $(lacking { $($new:ident: $default:ident),* })?) => {
        #[derive(serde::Serialize, serde::Deserialize)]
        #[serde(rename_all = "snake_case")]
        pub enum $name { $($variant),* }

        const _: () = {
            use $own as Own;
            $crate::wire::convert::convert! {
                $name => Own: |from| match from { $($name::$variant => Own::$variant),* };
                Own => $name: |from| match from {
                    $(Own::$variant => $name::$variant,)* $($(Own::$new => $name::$default),*)?
                };
            }
        };
    };
}

/// Declares a version's `Header` from its structs for each kind, with its bytes and conversions.
macro_rules! frame_header {
    () => {
        #[derive(serde::Serialize, serde::Deserialize)]
        #[serde(tag = "kind", rename_all = "lowercase")]
        pub enum Header {
            Shard(ShardHeader),
            Query(QueryHeader),
            Response(ResponseHeader),
            Ticket,
            Table(TableHeader),
        }

        $crate::wire::convert::convert! {
            Header => super::Header: |header| match header {
                Header::Shard(shard) => super::Header::Shard(shard.convert()),
                Header::Query(query) => super::Header::Query(query.convert()),
                Header::Response(response) => super::Header::Response(response.convert()),
                Header::Ticket => super::Header::Ticket,
                Header::Table(table) => super::Header::Table(table.convert()),
            };
            super::Header => Header: |header| match header {
                super::Header::Shard(shard) => Header::Shard(shard.convert()),
                super::Header::Query(query) => Header::Query(query.convert()),
                super::Header::Response(response) => Header::Response(response.convert()),
                super::Header::Ticket => Header::Ticket,
                super::Header::Table(table) => Header::Table(table.convert()),
            };
        }

        impl Header {
            pub(super) fn encode(&self) -> Vec<u8> {
                use super::codec::encode;
                match self {
                    Self::Shard(header) => encode(header),
                    Self::Query(header) => encode(header),
                    Self::Response(header) => encode(header),
                    Self::Ticket => Vec::new(),
                    Self::Table(header) => encode(header),
                }
            }

            pub(super) fn decode(
                kind: super::FrameKind,
                bytes: &[u8],
            ) -> Result<Self, super::FormatError> {
                use super::FrameKind;
                use super::codec::decode_small;
                match kind {
                    FrameKind::Shard => decode_small(bytes).map(Self::Shard),
                    FrameKind::Query => decode_small(bytes).map(Self::Query),
                    FrameKind::Response => decode_small(bytes).map(Self::Response),
                    FrameKind::Ticket => decode_small(bytes).map(|()| Self::Ticket),
                    FrameKind::Table => decode_small(bytes).map(Self::Table),
                }
            }
        }
    };
}

pub(crate) use {convert, frame_header, mirror, with_fields};
