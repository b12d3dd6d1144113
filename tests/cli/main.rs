//! Tests that run the pi-otp program as scripts and people do: under bash, in pipes and in
//! pseudo-terminals. They run only on Linux.

#![cfg(target_os = "linux")]

#[path = "../common/mod.rs"]
mod common;
mod support;

// One module for each subcommand. `backup` is `encrypt -u`.
mod backup;
mod decrypt;
mod digits;
mod edit;
mod encrypt;
mod inspect;
mod keygen;
mod pack;
mod pad;
mod phrase;
mod rekey;
mod stats;
mod unpack;
mod verify;

// Behaviour that several subcommands share.
mod batch;
mod credentials;
mod docs;
mod durability;
mod interop;
mod messages;
mod output;
mod terminal;
mod vectors;
