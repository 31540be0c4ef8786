//! The ways in which values can be ill-formed.

/// Why bytes, in a guest's memory or in a parcel, are not a value of their type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("a pointer or a length reaches outside the guest's memory")]
    OutOfBounds,
    #[error("a pointer is not aligned for its type")]
    Misaligned,
    #[error("a string is not valid UTF-8")]
    Utf8,
    #[error("a string is not valid UTF-16")]
    Utf16,
    #[error("a char is not a Unicode scalar value")]
    Char,
    #[error("a discriminant names no case of its type")]
    Discriminant,
    #[error("a bool or a set of flags has spare bits set")]
    SpareBits,
    #[error("the parcel ends before its values do")]
    Truncated,
    #[error("the parcel goes on after its values")]
    Trailing,
    #[error("the parcel's handles are not those that its values need")]
    Handles,
    #[error("the values are larger than the limit on a message")]
    TooLarge,
    #[error("a value is of a type that cannot cross between processes")]
    Unsupported,
}
