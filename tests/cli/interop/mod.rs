//! Tests compatibility with other builds of pi-otp and with other programs.

mod cross_platform;
mod key_tools;
