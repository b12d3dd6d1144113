//! The sections of the benchmark. Each section times one kind of job and prints its rows.
//!
//! All commands run in the scratch directory, where [`create_shared_files`] has put their inputs.
//! The file `ours` is an output of pi-otp, and the file `theirs` is an output of a peer.

use std::{env, fs};

use tempfile::TempDir;

use crate::harness::{Bench, Peer, REPEAT_COUNT, is_installed};

/// How many times a short job on several cores is timed. Such times vary most on a shared host.
const HIGH_REPEAT_COUNT: usize = 20;
/// The command that encrypts at the lowest Argon2 cost, so that key derivation takes little time.
const MIN_COST_ENCRYPT: &str =
    "pi-otp encrypt --passphrase-file key --kdf-memory 1M --kdf-passes 1";
/// The command that decrypts with the passphrase in the file `key`.
const DECRYPT: &str = "pi-otp decrypt --passphrase-file key";
/// The command that encrypts with OpenSSL. Its key is given directly, so it derives none.
const OPENSSL: &str = "openssl enc -aes-256-ctr -K $(printf %064d 7) -iv $(printf %032d 7)";
/// The command that runs before each job that writes to RAM. It removes the old output `out`, and
/// then fills and frees 1300 MiB of memory.
///
/// A virtual machine may have given idle memory back to its host. Without this command, the first
/// program to use that memory again would be slower than the others.
const PREPARE_OUTPUT: &str = "rm -rf out; head -c 1300M /dev/zero > out; rm out";
/// The command that prints how many seconds Argon2's reference C code takes at pi-otp's default
/// cost. The time that Python needs to start is not included.
const ARGON2_CFFI: &str = "python3 -c 'import time, argon2.low_level as a; \
    t = time.perf_counter(); \
    a.hash_secret_raw(b\"key\", bytes(16), 3, 262144, 4, 32, a.Type.ID); \
    print(time.perf_counter() - t)'";

/// A section's name on the command line, and the function that runs the section.
type Section = (&'static str, fn(&Bench));

/// All sections, in the order in which they run.
pub const SECTIONS: [Section; 15] = [
    ("streams", measure_streams),
    ("copy", measure_copy),
    ("armor", measure_armor),
    ("mail", measure_mail),
    ("kdf", measure_kdf),
    ("recipients", measure_recipients),
    ("disk", measure_disk_output),
    ("many", measure_small_files),
    ("files", measure_file_count_scaling),
    ("archives", measure_archives),
    ("compression", measure_compression),
    ("update", measure_update),
    ("salvage", measure_salvage),
    ("linear", measure_input_size_scaling),
    ("static", measure_static_build),
];

/// Creates the files that all sections use: the passphrase `key`, and the random inputs `in`
/// (1 GiB) and `small` (1 kB). If age or rage is installed, it also creates their identity `id`
/// and its recipient `to`.
pub fn create_shared_files(bench: &Bench) {
    bench.run("pi-otp phrase random > key; head -c 1G /dev/urandom > in; head -c 1000 in > small");
    let keygen_programs = ["age-keygen", "rage-keygen"];
    if let Some(keygen_program) =
        keygen_programs.into_iter().find(|keygen_program| is_installed(keygen_program))
    {
        bench.run(&format!("{keygen_program} -o id 2>/dev/null; grep -o 'age1.*' id > to"));
    }
}

/// Encrypts the file `in` to `ours` with pi-otp, and to `theirs` with age or rage. `flag` is an
/// extra flag for both programs, and may be empty. Returns age and rage, if they are installed,
/// with their commands to decrypt `theirs`.
fn prepare_decryption(bench: &Bench, flag: &str) -> Vec<Peer<'static>> {
    bench.run(&format!("{MIN_COST_ENCRYPT} {flag} in -o ours"));
    let programs: Vec<_> = ["age", "rage"].into_iter().filter(|name| is_installed(name)).collect();
    if let Some(program) = programs.first() {
        bench.run(&format!("{program} {flag} -R to -o theirs in"));
    }
    programs.into_iter().map(|program| (program, format!("{program} -d -i id theirs"))).collect()
}

/// Times the encryption and decryption of 1 GiB to the null device, and encryption between pipes.
fn measure_streams(bench: &Bench) {
    let build_peers = |add_input: fn(String) -> String| {
        let peers = [
            ("age", "age -R to"),
            ("rage", "rage -R to"),
            ("openssl", OPENSSL),
            ("dd", "dd bs=1M status=none"),
        ];
        peers.map(|(name, command)| (name, add_input(command.to_owned())))
    };
    let from_file = build_peers(|command| format!("{command} < in"));
    bench.compare("encrypt to the null device", "", &format!("{MIN_COST_ENCRYPT} in"), &from_file);
    bench.compare(
        "encrypt, `--threads 1`",
        "",
        &format!("{MIN_COST_ENCRYPT} --threads 1 in"),
        &from_file[..3],
    );
    let three_rounds = format!("{MIN_COST_ENCRYPT} --passphrase-file key --passphrase-file key in");
    bench.compare("encrypt, three rounds", "", &three_rounds, &from_file[..1]);
    let piped_peers = build_peers(|command| format!("cat in | {command} | cat"));
    bench.compare(
        "encrypt between two `cat`s",
        "",
        &format!("cat in | {MIN_COST_ENCRYPT} | cat"),
        &piped_peers,
    );

    let mut peers = prepare_decryption(bench, "");
    peers.push(("openssl", format!("{OPENSSL} -d < in")));
    bench.compare("decrypt to the null device", "", &format!("{DECRYPT} ours"), &peers);
    bench.run("rm -f ours theirs");
}

/// Times the encryption of 1 GiB from a file in RAM to another file in RAM.
fn measure_copy(bench: &Bench) {
    let peers =
        [("dd", "dd bs=1M status=none if=in of=out".into()), ("age", "age -R to -o out in".into())];
    bench.compare(
        "encrypt with `-o`, RAM to RAM",
        PREPARE_OUTPUT,
        &format!("{MIN_COST_ENCRYPT} in -o out"),
        &peers,
    );
    bench.run("rm -f out");
}

/// Compares the usual build with the static program in the Linux archive that `scripts/dist` makes.
/// That program must be on `PATH` as `pi-otp-static`.
fn measure_static_build(bench: &Bench) {
    const PEER: &str = "pi-otp-static";
    if !is_installed(PEER) {
        return println!("{PEER} is not on PATH, so it is left out");
    }
    bench.run(&format!("{MIN_COST_ENCRYPT} in -o ours"));
    bench.create_tree(10_000, 1000);
    for (title, command) in [
        ("encrypt to the null device", format!("{MIN_COST_ENCRYPT} in")),
        ("decrypt to the null device", format!("{DECRYPT} ours")),
        ("1 kB at the default cost", "pi-otp encrypt --passphrase-file key small".into()),
        (
            "pack 10000 files of 1 kB",
            format!("{} tree", MIN_COST_ENCRYPT.replace("encrypt", "pack")),
        ),
    ] {
        bench.compare(title, "", &command, &[(PEER, command.replace("pi-otp", PEER))]);
    }
    bench.run("rm -rf ours tree");
}

/// Times the encryption of 1 GiB to armor, and the decryption of that armor.
fn measure_armor(bench: &Bench) {
    let peers = ["age", "rage"].map(|name| (name, format!("{name} -a -R to in")));
    bench.compare("encrypt to armor", "", &format!("{MIN_COST_ENCRYPT} -a in"), &peers);
    bench.compare(
        "decrypt armor",
        "",
        &format!("{DECRYPT} ours"),
        &prepare_decryption(bench, "-a"),
    );
    bench.run("rm -f ours theirs");
}

/// Times `inspect` on mails of 6 MiB and of 60 MiB, and gives its peak memory as a multiple of the
/// mail's size. The peer is `base64 -d`, on the same amount of base64.
fn measure_mail(bench: &Bench) {
    const QUOTED_PRINTABLE: &str = r"Content-Transfer-Encoding: quoted-printable\n\n";
    let attachment_command = format!("{MIN_COST_ENCRYPT} | base64");
    let nested_html = format!(
        "Content-Type: message/rfc822\\n{QUOTED_PRINTABLE}\
         Content-Type: text/html\\n{QUOTED_PRINTABLE}=3D00"
    );
    // Each kind has a header, and a command that writes a body of `$len` bytes.
    let mail_kinds = [
        (
            "an attachment",
            r"Content-Transfer-Encoding: base64\n\n",
            format!("head -c $((len * 57 / 77)) in | {attachment_command}"),
        ),
        ("short header fields", r"Content-Type: text/plain\n", "head -c $len <(yes a:)".to_owned()),
        ("short lines of HTML, encoded twice", &nested_html, "head -c $len <(yes a)".to_owned()),
    ];
    let measure_memory = if is_installed("time") { "env time -q -f %M -o peak" } else { "" };
    for (kind, header, body_command) in mail_kinds {
        for size_mib in [6, 60] {
            bench.run(&format!(
                "len=$(({size_mib} << 20)); {{ printf '{header}'; {body_command}; }} > mail
                 head -c $((len * 57 / 77)) in | base64 > theirs"
            ));
            bench.compare(
                &format!("a mail of {size_mib} MiB with {kind}"),
                "",
                &format!("{measure_memory} pi-otp inspect mail || test $? = 5"),
                &[("base64 -d", "base64 -d theirs".to_owned())],
            );
            if let Some(peak_kib) = bench.read_number("peak") {
                println!(
                    "| its peak memory | {:.1} × its size | |",
                    peak_kib / 1024.0 / f64::from(size_mib)
                );
            }
        }
    }
    bench.run("rm -f mail theirs peak");
}

/// Times key derivation (Argon2), by encrypting 1 kB at the default cost and at the lowest cost.
///
/// age reads a passphrase only from a terminal, so it uses a key pair here. Its time therefore
/// shows a run without key derivation.
fn measure_kdf(bench: &Bench) {
    let pi_otp_command = "pi-otp encrypt --passphrase-file key small";
    let peers =
        [("age", "age -R to small".into()), ("pi-otp", format!("{pi_otp_command} --threads 1"))];
    bench.compare("1 kB at the default cost (peer pi-otp: one thread)", "", pi_otp_command, &peers);
    let import_result = bench.build_command("python3 -c 'import argon2'").output();
    if import_result.is_ok_and(|output| output.status.success()) {
        let time_reference_run = || {
            let reference_stdout = bench.build_command(ARGON2_CFFI).output().expect("bash").stdout;
            String::from_utf8_lossy(&reference_stdout).trim().parse().expect("seconds")
        };
        let mut pi_otp_min_seconds = f64::MAX;
        let mut reference_min_seconds = f64::MAX;
        for _ in 0..REPEAT_COUNT {
            pi_otp_min_seconds = pi_otp_min_seconds.min(bench.run(pi_otp_command));
            reference_min_seconds = reference_min_seconds.min(time_reference_run());
        }
        let ratio = reference_min_seconds / pi_otp_min_seconds;
        println!(
            "| the same, against Argon2 alone | \
             {pi_otp_min_seconds:.3} s | argon2-cffi {ratio:.2} × |"
        );
    } else {
        println!("python3 has no argon2-cffi, so it is left out");
    }
    bench.compare("1 kB at the least cost", "", &format!("{MIN_COST_ENCRYPT} small"), &peers[..1]);
}

/// Times the encryption and decryption of 1 KiB for each kind of recipient. One run takes only a
/// few milliseconds, so a hundred runs are timed together.
fn measure_recipients(bench: &Bench) {
    bench.run("head -c 1K in > kib; pi-otp keygen -o pq > pq.pub");
    bench.run("pi-otp keygen --x25519 -o x25519 > x25519.pub");
    let mut key_kinds = vec!["pq", "x25519"];
    if is_installed("ssh-keygen") {
        bench.run("ssh-keygen -q -t ed25519 -N '' -f ssh");
        key_kinds.push("ssh");
    }
    let repeat_100_times = |command: String| format!("for i in $(seq 100); do {command}; done");
    for kind in key_kinds {
        let encrypt_commands = [("pi-otp encrypt", "ours"), ("age", "theirs")];
        for (command, file) in
            encrypt_commands.into_iter().filter(|(command, _)| is_installed(command))
        {
            bench.run(&format!("{command} -R {kind}.pub kib > {file}"));
        }
        for (operation, pi_otp_args, peer_args) in [
            ("encrypt", format!("-R {kind}.pub kib"), format!("-R {kind}.pub kib")),
            ("decrypt", format!("-i {kind} ours"), format!("-d -i {kind} theirs")),
        ] {
            let pi_otp_command = repeat_100_times(format!("pi-otp {operation} {pi_otp_args}"));
            let peer_command = repeat_100_times(format!("age {peer_args}"));
            bench.compare(
                &format!("{operation} 1 KiB 100 times, {kind} key"),
                "",
                &pi_otp_command,
                &[("age", peer_command)],
            );
        }
    }
    bench.run("rm -f ours theirs");
}

/// Times the encryption of 1 GiB to a file on the disk that contains cargo's target directory.
fn measure_disk_output(bench: &Bench) {
    let disk_directory =
        TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).expect("a directory on the disk");
    let output_path = format!("'{}/out'", disk_directory.path().display());
    let peers = [
        ("age", format!("age -R to -o {output_path} in")),
        ("openssl", format!("{OPENSSL} -in in -out {output_path}")),
        ("dd conv=fsync", format!("dd conv=fsync bs=1M status=none if=in of={output_path}")),
    ];
    let setup_command = format!("rm -f {output_path}; sync; {PREPARE_OUTPUT}");
    bench.compare(
        "encrypt to a disk (age and openssl do not sync)",
        &setup_command,
        &format!("{MIN_COST_ENCRYPT} in -o {output_path}"),
        &peers,
    );
}

/// Times the encryption and decryption of 5000 small files, to each disk in `PI_OTP_BENCH_DISKS`
/// and to RAM. Also measures the peak memory for 300,000 files.
fn measure_small_files(bench: &Bench) {
    bench.create_tree(5000, 2000);
    bench.run(&format!("{MIN_COST_ENCRYPT} -r tree --output-dir ours"));
    let disk_directories =
        env::var_os("PI_OTP_BENCH_DISKS").unwrap_or(env!("CARGO_TARGET_TMPDIR").into());
    let disk_directories = env::split_paths(&disk_directories)
        .map(|disk_directory| (disk_directory.display().to_string(), disk_directory));
    for (name, parent) in disk_directories.chain([("RAM".into(), bench.directory().into())]) {
        let directory = TempDir::new_in(parent).expect("a directory on the disk");
        let directory = directory.path().display();
        // Each run writes to a new directory, because ext4 is slow to reuse the inodes of files
        // that were just deleted. The setup command puts that directory's path into the file
        // `fresh`.
        let new_directory = "\"$(<fresh)\"";
        let setup_command = format!(
            "mktemp -up '{directory}' > fresh; sync; {}",
            PREPARE_OUTPUT.replace("1300M", "100M")
        );
        let peers =
            [("cp -r and sync -f", format!("cp -r tree {new_directory}; sync -f '{directory}'"))];
        let pi_otp_command = format!("{MIN_COST_ENCRYPT} -r tree --output-dir {new_directory}");
        bench.compare_with_repeats(
            HIGH_REPEAT_COUNT,
            &format!("5000 files of 2 kB to {name}"),
            &setup_command,
            &pi_otp_command,
            &peers,
        );
        let pi_otp_command = format!("{DECRYPT} -r ours --output-dir {new_directory}");
        bench.compare_with_repeats(
            HIGH_REPEAT_COUNT,
            "decrypt the same",
            &setup_command,
            &pi_otp_command,
            &peers,
        );
    }
    bench.run("rm -r tree ours");

    if is_installed("time") && is_installed("rsync") {
        bench.create_tree(300_000, 0);
        let measure_peak_kib = |command: &str| {
            bench.run(&format!("env time -f %M -o peak {command}; rm -r out"));
            bench.read_number("peak").expect("the peak memory")
        };
        let pi_otp_kib = measure_peak_kib(&format!("{MIN_COST_ENCRYPT} -r tree --output-dir out"));
        let peer_kib = measure_peak_kib("rsync -a --no-i-r tree out");
        let peak_mib = pi_otp_kib / 1024.0;
        let ratio = peer_kib / pi_otp_kib;
        println!(
            "| peak memory for 300000 files | {peak_mib:.0} MiB | \
             rsync, with a whole list {ratio:.2} × |"
        );
        bench.run("rm -r tree");
    }
}

/// Times the encryption of 10,000 and of 100,000 small files, to show how the time grows.
fn measure_file_count_scaling(bench: &Bench) {
    let durations = [10_000, 100_000].map(|file_count| {
        bench.create_tree(file_count, 1000);
        let pi_otp_command = format!("{MIN_COST_ENCRYPT} -r tree --output-dir out");
        bench.compare(
            &format!("{file_count} files of 1 kB"),
            PREPARE_OUTPUT,
            &pi_otp_command,
            &[("cp -r", "cp -r tree out".into())],
        )
    });
    println!("| ten times the files | {:.1} × the time | |", durations[1] / durations[0]);
    bench.run("rm -rf tree out");
}

/// Times `pack` and `unpack` against tar with age, for many small files and for one large file.
fn measure_archives(bench: &Bench) {
    bench.create_tree(10_000, 1000);
    bench.run("pi-otp keygen --x25519 -f -o x25519 > x25519.pub; mkdir large; ln in large");
    for (title, directory) in [("10000 files of 1 kB", "tree"), ("one large file", "large")] {
        let peers = [("age with tar", format!("tar -c {directory} | age -R x25519.pub -o out"))];
        let pi_otp_command = format!("pi-otp pack -R x25519.pub {directory} -o out");
        bench.compare(&format!("pack {title}"), PREPARE_OUTPUT, &pi_otp_command, &peers);
        if is_installed("age") {
            bench.run(&format!("rm out; {}; mv out theirs", peers[0].1));
        }
        bench.run(&format!("rm -f out; {pi_otp_command}; mv out ours"));
        let peers = [("age with tar", "age -d -i x25519 theirs | tar -x -C out".into())];
        let setup_command = format!("{PREPARE_OUTPUT}; mkdir out");
        let pi_otp_command = "pi-otp unpack -i x25519 ours --output-dir out";
        bench.compare(&format!("unpack {title}"), &setup_command, pi_otp_command, &peers);
        bench.run("rm -rf out ours theirs");
    }
    bench.run("rm -r tree large");
}

/// Times `pack -z` and its `unpack` against tar with zstd and age, and against tar with gpg, on the
/// source of pi-otp's dependencies. Also compares the sizes, and times incompressible data.
fn measure_compression(bench: &Bench) {
    const PACK: &str = "pi-otp pack -R x25519.pub -o out";
    const AGE_PEER: &str = "age with tar and zstd";
    const GPG: &str = "gpg --homedir . --batch -q --no-autostart --passphrase-file key";
    bench.copy_dependency_sources();
    bench.run("pi-otp keygen --x25519 -f -o x25519 > x25519.pub");
    let pack_command = format!("{PACK} -z tree");
    let peers = [
        (AGE_PEER, "tar -c tree | zstd -T0 | age -R x25519.pub -o out".into()),
        ("gpg with tar", format!("tar -c tree | {GPG} --s2k-mode 1 -c -o out")),
    ];
    bench.compare("`pack -z` of a source tree", PREPARE_OUTPUT, &pack_command, &peers);
    let create_archive = |command: &str, name: &str| {
        bench.run(&format!("rm -f out; {command}; stat -c %s out > size; mv out {name}"));
        bench.read_number("size").expect("the size")
    };
    let own_len = create_archive(&pack_command, "ours");
    let format_ratio = |(label, command): &Peer| {
        let name = label.split(' ').next().unwrap_or_default();
        format!("{label} {:.2} ×", create_archive(command, &format!("theirs.{name}")) / own_len)
    };
    let ratios: Vec<_> =
        peers.iter().filter(|(label, _)| is_installed(label)).map(format_ratio).collect();
    println!("| its size | {:.1} MB | {} |", own_len / 1e6, ratios.join(", "));
    let peers = [
        (AGE_PEER, "age -d -i x25519 theirs.age | zstd -d | tar -x -C out".into()),
        ("gpg with tar", format!("{GPG} -d theirs.gpg | tar -x -C out")),
    ];
    let setup_command = format!("{PREPARE_OUTPUT}; mkdir out");
    bench.compare(
        "its `unpack`",
        &setup_command,
        "pi-otp unpack -i x25519 ours --output-dir out",
        &peers,
    );
    let peers = [("pi-otp without -z", format!("{PACK} in"))];
    bench.compare("`pack -z` of random data", PREPARE_OUTPUT, &format!("{PACK} -z in"), &peers);
    bench.run("rm -rf tree out ours theirs.*");
}

/// Times `encrypt -u` against rsync, on 100,000 files of which none has changed. Also measures
/// the peak memory of both, in such a run and in a first one.
fn measure_update(bench: &Bench) {
    bench.create_tree(100_000, 1000);
    let peers = [("rsync -a", "rsync -a tree/ copy".into())];
    let pi_otp_command = format!("{MIN_COST_ENCRYPT} -ur tree --output-dir out");
    bench.run(&format!("{pi_otp_command}; cp -a tree copy"));
    bench.compare("`-u`, 100000 unchanged files", "", &pi_otp_command, &peers);
    if is_installed("time") && is_installed("rsync") {
        for (title, setup_command) in
            [("its peak memory", ":"), ("peak memory of the first run", "rm -r out copy state")]
        {
            bench.run(setup_command);
            let [pi_otp_kib, peer_kib] = [&pi_otp_command, &peers[0].1].map(|command| {
                bench.run(&format!("env time -f %M -o peak {command}"));
                bench.read_number("peak").expect("the peak memory")
            });
            let peak_mib = pi_otp_kib / 1024.0;
            println!("| {title} | {peak_mib:.0} MiB | rsync -a {:.2} × |", peer_kib / pi_otp_kib);
        }
    }
    bench.run("rm -r tree out copy state");
}

/// Times `decrypt --salvage` on 1 GiB with three kinds of damage. The peer is pi-otp's ordinary
/// `decrypt` of the intact file.
fn measure_salvage(bench: &Bench) {
    const HEADER_LEN: usize = 96;
    const CHUNK_LEN: usize = 16_400;
    bench.run(&format!("{MIN_COST_ENCRYPT} in -o ours"));
    let intact_bytes = fs::read(bench.directory().join("ours")).unwrap();
    // Salvage tries the last bit of a chunk last, so damage there is the slowest case.
    let get_chunk_end_offsets = |chunk_stride: usize| {
        (HEADER_LEN + CHUNK_LEN - 1..intact_bytes.len()).step_by(chunk_stride * CHUNK_LEN)
    };
    for (title, offsets, bits_to_flip) in [
        ("one flipped bit", get_chunk_end_offsets(1 << 20), 0x80),
        ("every other chunk damaged", get_chunk_end_offsets(2), 0xff),
        ("a flipped bit in every chunk", get_chunk_end_offsets(1), 0x80),
    ] {
        let mut damaged_bytes = intact_bytes.clone();
        for offset in offsets {
            damaged_bytes[offset] ^= bits_to_flip;
        }
        fs::write(bench.directory().join("damaged"), damaged_bytes).unwrap();
        let pi_otp_command = format!("{DECRYPT} --salvage damaged || test $? = 4");
        bench.compare(
            &format!("salvage, {title}"),
            "",
            &pi_otp_command,
            &[("pi-otp", format!("{DECRYPT} ours"))],
        );
    }
    bench.run("rm ours damaged");
}

/// Encrypts 1 GiB and 10 GiB from a pipe, to show how the time and the peak memory grow.
fn measure_input_size_scaling(bench: &Bench) {
    let measure_memory = if is_installed("time") { "env time -f %M -o peak" } else { "" };
    let durations = [1, 10].map(|size_gib| {
        let input_pipeline =
            format!("for i in $(seq {size_gib}); do cat in; done | {measure_memory}");
        let peers = [("age", format!("{input_pipeline} age -R to").replace("peak", "age-peak"))];
        let elapsed_seconds = bench.compare(
            &format!("{size_gib} GiB from a pipe"),
            "",
            &format!("{input_pipeline} {MIN_COST_ENCRYPT}"),
            &peers,
        );
        if let Some(peak_kib) = bench.read_number("peak") {
            let age_comparison = bench
                .read_number("age-peak")
                .map(|age_kib| format!("age {:.2} ×", age_kib / peak_kib))
                .unwrap_or_default();
            println!("| its peak memory | {:.1} MiB | {age_comparison} |", peak_kib / 1024.0);
        }
        elapsed_seconds
    });
    println!("| ten times the data | {:.1} × the time | |", durations[1] / durations[0]);
}
