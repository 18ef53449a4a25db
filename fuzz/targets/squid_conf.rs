#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| reprise::fuzzing::squid_conf(data));
