#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    privmul::fuzzing::json(bytes);
    privmul::fuzzing::case(bytes);
});
