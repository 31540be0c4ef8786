//! Any bytes as a packet, and as a session's stream of messages.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| bindery_fuzz::check_wire(data));
