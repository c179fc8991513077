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
/// When the program's type gains a field or a variant, this stops compiling. Write that type's
/// conversions by hand then, and leave the version's declaration as it is.
macro_rules! mirror {
    (struct $name:ident = $own:path { $($(#[$meta:meta])* $field:ident: $type:ty),* }) => {
        #[derive(serde::Serialize, serde::Deserialize)]
        #[serde(deny_unknown_fields)]
        pub struct $name { $($(#[$meta])* pub $field: $type),* }

        const _: () = {
            use $own as Own;
            $crate::wire::convert::convert! {
                $name => Own: |from| Own { $($field: from.$field.convert()),* };
                Own => $name: |Own { $($field),* }| $name { $($field: $field.convert()),* };
            }
        };
    };
    (enum $name:ident = $own:path { $($variant:ident),* }) => {
        #[derive(serde::Serialize, serde::Deserialize)]
        #[serde(rename_all = "snake_case")]
        pub enum $name { $($variant),* }

        const _: () = {
            use $own as Own;
            $crate::wire::convert::convert! {
                $name => Own: |from| match from { $($name::$variant => Own::$variant),* };
                Own => $name: |from| match from { $(Own::$variant => $name::$variant),* };
            }
        };
    };
}

pub(crate) use {convert, mirror, with_fields};
