//! Fuzzes the parsers for sizes and ranges on the command line. A range must parse to the same
//! value after it is written with a decimal start and a hex length. A memory size in KiB must not
//! be larger than the same text parsed as a size in bytes.
#![no_main]

#[path = "../../src/bin/pi-otp/args/size.rs"]
mod size;

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(span) = size::parse_span(text) {
        let length = span.length.map_or_default(|length| format!("+{length:#x}"));
        assert_eq!(size::parse_span(&format!("{}{length}", span.start)), Ok(span));
    }
    if let Ok(kib) = size::parse_memory_kib(text) {
        assert!(u64::from(kib) <= size::parse_byte_count(text).unwrap() / 1024);
    }
});
