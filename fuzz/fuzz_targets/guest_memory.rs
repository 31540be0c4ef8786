#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    bindery_fuzz::check_guest_memory(input);
});
