//! Tests that run the pi-otp program without a shell, so that they work on Linux, macOS and
//! Windows.

mod all_platforms;
#[allow(dead_code)]
#[path = "../common/mod.rs"]
mod common;
mod support;
#[cfg(windows)]
mod windows;
