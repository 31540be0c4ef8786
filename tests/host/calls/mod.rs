//! Calls between processes, through the library.

mod identity;
mod lifetimes;
mod nesting;
mod one_way;
mod timeouts;
mod values;
mod versions;

/// For core modules written in tests: a memory, and an allocator that never frees.
pub const HEAP: &str = r#"
    (memory (export "memory") 2)
    (global $next (mut i32) (i32.const 4096))
    (func (export "cabi_realloc") (param $old i32) (param $had i32) (param i32) (param $size i32) (result i32)
        (local $new i32)
        (local.set $new (global.get $next))
        (global.set $next (i32.and (i32.add (local.get $new) (i32.add (local.get $size) (i32.const 15))) (i32.const -8)))
        (memory.copy (local.get $new) (local.get $old) (local.get $had))
        (local.get $new))"#;
