//! The library's enums as the values of flags, in any program that uses clap.

use clap::ValueEnum;
use clap::builder::PossibleValue;

/// Makes an enum the value of a flag: each variant's word, and its help.
macro_rules! value_enum {
    ($type:ty { $($variant:ident = $word:literal: $help:literal,)* }) => {
        impl ValueEnum for $type {
            fn value_variants<'a>() -> &'a [Self] {
                &[$(Self::$variant),*]
            }

            fn to_possible_value(&self) -> Option<PossibleValue> {
                Some(match self { $(Self::$variant => PossibleValue::new($word).help($help),)* })
            }
        }
    };
}

value_enum!(crate::quantize::Precision {
    Quarter = "quarter": "Elements of 2 bytes, for records and search scores; a long sum may keep no digit",
    Half = "half": "Elements of 4 bytes, three or four digits, and exact sums of up to 131,000 products \
                    of signed 8-bit integers",
    Single = "single": "About the accuracy of float32; integer products up to half the prime",
    Double = "double": "About eleven digits, and exact products of 32-bit integers, for about four \
                        times the work",
});

value_enum!(crate::library::BalanceChoice {
    Shared = "shared": "One balance for the library, which --left-of needs",
    Each = "each": "One for each matrix, for matrices whose rows differ widely in scale",
});

value_enum!(crate::search::Metric {
    Cosine = "cosine": "The cosine of the angle between two vectors",
    Dot = "dot": "Their dot product",
    L2 = "l2": "The Euclidean distance between them, least first",
});
