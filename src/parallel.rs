//! Processes a stream on several threads, and keeps its order.
//!
//! The stream consists of *units* of a fixed length, such as pieces or chunks. A *batch* is the
//! consecutive units that one thread takes at a time.
//!
//! In [`run_pipeline`], every thread does the same: it reads a batch, processes it and writes it.
//! Only one thread reads and only one writes at a time, while the others process their batches. A
//! batch therefore mostly stays in the cache of one core. A batch that is finished early is queued
//! for the thread that writes the previous batch, so a fast core need not wait for a slow one.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};
use std::mem::DropGuard;
use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use rayon::ThreadPoolBuilder;

use crate::Error;
use crate::secret::run_and_wipe_stack;

/// The input size of a batch in bytes, before rounding up to whole units. It is small enough that a
/// batch, its output and the pool fit in a 1 MiB cache together.
const BATCH_BYTES: usize = 128 << 10;
/// The input size in bytes of the first two batches. It is small, so that a small input does not
/// need large buffers.
const SMALL_BATCH_BYTES: usize = 32 << 10;
/// The number of full-size batches that the calling thread processes alone. Starting more threads
/// is worth its cost only for an input that is longer.
const BATCHES_BEFORE_THREADS: u64 = 3;
/// The maximum number of threads that process one stream. Only one thread can read and one can
/// write at a time, so more threads would have nothing to do.
const MAX_WORKERS: usize = 16;
/// The length of a cache line in bytes.
const CACHE_LINE_BYTES: usize = 64;
/// How long a waiting thread keeps retrying before it sleeps. Most waits are shorter than the time
/// that it takes to sleep and wake up.
const SPIN_DURATION: Duration = Duration::from_micros(50);

/// Returns the number of threads that can run at the same time, or 1 if that is unknown.
pub(crate) fn get_available_threads() -> NonZeroUsize {
    thread::available_parallelism().unwrap_or(NonZeroUsize::MIN)
}

/// Runs `operation` and returns its result. Rayon's parallel iterators within `operation` use at
/// most `threads` threads, and fewer if the system cannot start that many.
pub fn with_thread_pool<T: Send>(threads: NonZeroUsize, operation: impl FnOnce() -> T + Send) -> T {
    let mut thread_count = threads.get();
    while thread_count > 0 {
        if let Ok(pool) = ThreadPoolBuilder::new().num_threads(thread_count).build() {
            return pool.install(operation);
        }
        thread_count /= 2;
    }
    // No thread can be started, and rayon's global pool would panic. So the current thread becomes
    // a pool of one thread, which cannot be undone. That fails only if the thread already belongs
    // to a pool, and then `operation` can use that pool.
    std::mem::forget(ThreadPoolBuilder::new().num_threads(1).use_current_thread().build());
    operation()
}

/// A transformation for [`run_pipeline`] that turns each fixed-length unit of input into one
/// fixed-length unit of output, independently of all other units.
pub(crate) struct Transform<F> {
    /// The length of one unit of input in bytes.
    pub(crate) input_unit_len: usize,
    /// The length of one unit of output in bytes.
    pub(crate) output_unit_len: usize,
    /// The function that transforms one batch of units. See [`BatchFn`].
    pub(crate) transform_batch: F,
}

/// A function that transforms one batch of units. Its arguments are the index in the stream of the
/// batch's first unit, the input, which it may overwrite, and the output, which it must fill.
pub(crate) trait BatchFn:
    Fn(u64, &mut [u8], &mut [u8]) -> Result<(), BatchError> + Sync
{
}
impl<F: Fn(u64, &mut [u8], &mut [u8]) -> Result<(), BatchError> + Sync> BatchFn for F {}

/// Returns a transformation that calls `transform_unit` for each unit, with the unit's index in the
/// stream, its input and its output. `input_unit_len` and `output_unit_len` are the lengths of a
/// unit in bytes.
pub(crate) fn create_unit_transform(
    input_unit_len: usize,
    output_unit_len: usize,
    transform_unit: impl Fn(u64, &mut [u8], &mut [u8]) -> Result<(), Error> + Sync,
) -> Transform<impl BatchFn> {
    let transform_batch = move |first_unit: u64, input: &mut [u8], output: &mut [u8]| {
        let units =
            input.chunks_exact_mut(input_unit_len).zip(output.chunks_exact_mut(output_unit_len));
        units.enumerate().try_for_each(|(i, (input, output))| {
            transform_unit(first_unit + i as u64, input, output)
                .map_err(|error| BatchError { valid_unit_count: i, error })
        })
    };
    Transform { input_unit_len, output_unit_len, transform_batch }
}

/// An error in the middle of a batch. The output of the units before the error is still written.
pub(crate) struct BatchError {
    /// The number of units at the start of the batch that were processed successfully.
    pub(crate) valid_unit_count: usize,
    pub(crate) error: Error,
}

/// Transforms the bytes in `carry` and then all of `source` with `transform`, on at most `threads`
/// threads, and writes the output to `sink` in order. Returns the number of whole units. An
/// incomplete unit at the end of the input is left in `carry`.
///
/// A unit is processed as soon as it is complete. If there are several errors, the one that comes
/// first in the data is returned.
///
/// After an error, this function cannot return until a read that is in progress has returned. That
/// read may return `ErrorKind::Interrupted`, which at any other time is retried.
pub(crate) fn run_pipeline(
    transform: Transform<impl BatchFn>,
    source: impl Read + Send,
    carry: &mut Vec<u8>,
    sink: impl Write + Send,
    threads: NonZeroUsize,
) -> Result<u64, Error> {
    let pipeline = Pipeline {
        transform,
        input: Mutex::new(PipelineInput {
            source,
            carry,
            batch_count: 0,
            units: 0,
            has_ended: false,
        }),
        sink: Mutex::new(sink),
        queue: Mutex::default(),
        batch_written: Condvar::new(),
        is_stopped: AtomicBool::new(false),
    };
    // The calling thread starts alone and with small buffers, so that a short input is cheap.
    let mut buffers = pipeline.allocate_buffers(SMALL_BATCH_BYTES)?;
    if pipeline.process_batch(&mut buffers) && pipeline.process_batch(&mut buffers) {
        buffers = pipeline.allocate_buffers(BATCH_BYTES)?;
        if (0..BATCHES_BEFORE_THREADS).all(|_| pipeline.process_batch(&mut buffers)) {
            pipeline.run_on_threads(buffers, threads.get().min(MAX_WORKERS));
        }
    }
    let unit_count = lock_ignoring_poison(&pipeline.input).units;
    let error = lock_ignoring_poison(&pipeline.queue).error.take();
    match error {
        Some(error) => Err(error),
        None => Ok(unit_count),
    }
}

/// The state that all threads share during one call of [`run_pipeline`].
struct Pipeline<'a, F, R, W> {
    /// The work that turns each batch of input into its output.
    transform: Transform<F>,
    /// The source of the batches. Only the thread that has the lock reads.
    input: Mutex<PipelineInput<'a, R>>,
    /// The writer that gets the output of each batch, in the order of the input.
    sink: Mutex<W>,
    /// The finished batches that wait until all earlier batches are written.
    queue: Mutex<OutputQueue>,
    /// Wakes the threads that wait for an output buffer, when a batch is written or the run stops.
    batch_written: Condvar,
    /// Whether an error or a panic has stopped the run. It changes only while `queue` is locked.
    is_stopped: AtomicBool,
}

/// The input side of a [`Pipeline`]. The thread that has locked it reads the next batch.
struct PipelineInput<'a, R> {
    source: R,
    /// The bytes that have been read but are not in a batch yet. They start the next batch.
    carry: &'a mut Vec<u8>,
    /// The number of batches that have been read.
    batch_count: u64,
    /// The number of whole units that have been read.
    units: u64,
    /// Whether the source has ended or failed, so that it must not be read again.
    has_ended: bool,
}

/// The output side of a [`Pipeline`], which puts processed batches back in order.
#[derive(Default)]
struct OutputQueue {
    /// The number of the batch that must be written next. The thread that removes that batch from
    /// `pending` writes it, and then increments this number.
    next_to_write: u64,
    /// The processed batches that wait to be written, by batch number.
    pending: BTreeMap<u64, ProcessedBatch>,
    /// Output buffers that are not in use. Each thread adds one extra buffer, which limits how far
    /// the threads can get ahead of the writing.
    spare_buffers: Vec<Vec<u8>>,
    /// The number of threads that wait for a spare buffer. It is counted because a notification
    /// costs a system call even if no thread is waiting.
    waiting_threads: usize,
    /// The error that stopped the run, if there is one.
    error: Option<Error>,
}

/// A batch that has been processed and is ready to be written.
struct ProcessedBatch {
    output: Vec<u8>,
    /// The number of bytes at the start of `output` that are to be written.
    len: usize,
    /// The error that ended the batch early. It stops the run after `output` has been written.
    error: Option<Error>,
}

/// Describes a batch that has been read into a thread's input buffer.
struct InputBatch {
    /// The index of the batch among all batches, counted from 0.
    batch_index: u64,
    /// The index in the stream of the batch's first unit.
    first_unit: u64,
    /// The number of whole units in the batch, or the error from reading it.
    units: io::Result<usize>,
}

/// One thread's buffers for the input and the output of a batch.
struct BatchBuffers {
    input: Vec<u8>,
    /// The offset in `input` at which the data starts, which is aligned to a cache line. A large
    /// allocation starts 16 bytes after such a boundary, and on AMD processors a read to that
    /// address can take three times as long.
    start: usize,
    output: Vec<u8>,
}

impl<F: BatchFn, R: Read + Send, W: Write + Send> Pipeline<'_, F, R, W> {
    /// Allocates one thread's buffers for batches of `bytes` bytes of input, rounded up to whole
    /// units.
    fn allocate_buffers(&self, bytes: usize) -> Result<BatchBuffers, Error> {
        let Transform { input_unit_len, output_unit_len, .. } = self.transform;
        let unit_count = bytes.div_ceil(input_unit_len);
        let mut input = allocate_zeros(unit_count * input_unit_len + CACHE_LINE_BYTES)?;
        let start = input.as_ptr().align_offset(CACHE_LINE_BYTES);
        input.truncate(start + unit_count * input_unit_len);
        Ok(BatchBuffers { input, start, output: allocate_zeros(unit_count * output_unit_len)? })
    }

    /// Processes the rest of the stream on up to `worker_count` threads, including the current
    /// thread, which uses `buffers`. Fewer threads are used if memory runs out or a thread cannot
    /// be started.
    fn run_on_threads(&self, buffers: BatchBuffers, worker_count: usize) {
        let run_worker = |mut buffers: BatchBuffers| {
            // If this thread panics, the others must not wait for its batch for ever.
            let _panic_guard = DropGuard::new((), |()| {
                if thread::panicking() {
                    let _queue = lock_ignoring_poison(&self.queue);
                    self.is_stopped.store(true, Ordering::Relaxed);
                    self.batch_written.notify_all();
                }
            });
            if worker_count > 1 {
                // The run also works without the extra buffer, so a lack of memory is ignored.
                let mut queue = lock_ignoring_poison(&self.queue);
                if let Ok(extra_buffer) = allocate_zeros(buffers.output.len()) {
                    queue.spare_buffers.push(extra_buffer);
                }
            }
            // Keys are copied to the stack, and the system keeps that stack for a later thread.
            run_and_wipe_stack(|| while self.process_batch(&mut buffers) {});
        };
        thread::scope(|scope| {
            for _ in 1..worker_count {
                let Ok(buffers) = self.allocate_buffers(BATCH_BYTES) else { break };
                if thread::Builder::new().spawn_scoped(scope, move || run_worker(buffers)).is_err()
                {
                    break;
                }
            }
            run_worker(buffers);
        });
    }

    /// Reads one batch, processes it, and writes or queues its output. Returns whether the thread
    /// should continue, which is false at the end of the input and after an error.
    fn process_batch(&self, BatchBuffers { input, start, output }: &mut BatchBuffers) -> bool {
        let input = &mut input[*start..];
        let Some(batch) = self.read_batch(input) else { return false };
        let Transform { input_unit_len, output_unit_len, transform_batch } = &self.transform;
        let result =
            batch.units.map_err(|error| BatchError { valid_unit_count: 0, error: error.into() });
        let result = result.and_then(|unit_count| {
            let input = &mut input[..unit_count * input_unit_len];
            let output = &mut output[..unit_count * output_unit_len];
            transform_batch(batch.first_unit, input, output).map(|()| unit_count)
        });
        let (unit_count, error) = match result {
            Ok(unit_count) => (unit_count, None),
            Err(BatchError { valid_unit_count, error }) => (valid_unit_count, Some(error)),
        };
        let has_failed = error.is_some();
        let processed_batch = ProcessedBatch {
            output: std::mem::take(output),
            len: unit_count * output_unit_len,
            error,
        };
        self.write_in_order(batch.batch_index, processed_batch);
        if has_failed {
            return false;
        }
        let Some(spare_buffer) = self.take_spare_buffer() else { return false };
        *output = spare_buffer;
        true
    }

    /// Reads the next batch into `buffer`, and returns as soon as there is at least one whole unit.
    /// Returns `None` if the input has ended or the run has stopped. A read error is returned in
    /// the batch, so that errors are reported in the order of the data.
    fn read_batch(&self, buffer: &mut [u8]) -> Option<InputBatch> {
        let mut input = spin_until(|| self.input.try_lock().ok())
            .unwrap_or_else(|| lock_ignoring_poison(&self.input));
        let unit_len = self.transform.input_unit_len;
        let mut filled_len = input.carry.len();
        buffer[..filled_len].copy_from_slice(input.carry);
        let mut result = Ok(());
        while filled_len < unit_len && !input.has_ended && !self.is_stopped.load(Ordering::Relaxed)
        {
            match input.source.read(&mut buffer[filled_len..]) {
                Ok(0) => input.has_ended = true,
                Ok(len) => filled_len += len,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => {
                    input.has_ended = true;
                    result = Err(error);
                }
            }
        }
        let unit_count = filled_len / unit_len;
        input.carry.clear();
        input.carry.extend_from_slice(&buffer[unit_count * unit_len..filled_len]);
        if unit_count == 0 && result.is_ok() {
            return None;
        }
        let batch = InputBatch {
            batch_index: input.batch_count,
            first_unit: input.units,
            units: result.map(|()| unit_count),
        };
        input.batch_count += 1;
        input.units += unit_count as u64;
        Some(batch)
    }

    /// Queues the processed batch with this `batch_index`. Then writes all queued batches that are
    /// next in order, unless another thread is already writing them.
    fn write_in_order(&self, batch_index: u64, processed_batch: ProcessedBatch) {
        let mut queue = lock_ignoring_poison(&self.queue);
        queue.pending.insert(batch_index, processed_batch);
        while let next_to_write = queue.next_to_write
            && let Some(ProcessedBatch { output, len, error }) =
                queue.pending.remove(&next_to_write)
        {
            drop(queue);
            let write_result = lock_ignoring_poison(&self.sink).write_all(&output[..len]);
            queue = lock_ignoring_poison(&self.queue);
            queue.error = write_result.err().map(Error::from).or(error);
            match queue.error {
                Some(_) => self.is_stopped.store(true, Ordering::Relaxed),
                None => queue.next_to_write += 1,
            }
            queue.spare_buffers.push(output);
            if queue.waiting_threads > 0 {
                self.batch_written.notify_all();
            }
        }
    }

    /// Waits for a spare output buffer and returns it. Returns `None` if the run has stopped.
    fn take_spare_buffer(&self) -> Option<Vec<u8>> {
        let is_stopped = || self.is_stopped.load(Ordering::Relaxed);
        let must_wait = |queue: &mut OutputQueue| queue.spare_buffers.is_empty() && !is_stopped();
        spin_until(|| (!must_wait(&mut lock_ignoring_poison(&self.queue))).then_some(()));
        let mut queue = lock_ignoring_poison(&self.queue);
        queue.waiting_threads += 1;
        queue =
            self.batch_written.wait_while(queue, must_wait).unwrap_or_else(PoisonError::into_inner);
        queue.waiting_threads -= 1;
        queue.spare_buffers.pop().filter(|_| !is_stopped())
    }
}

/// Allocates `len` zero bytes. A lack of memory gives an error instead of an abort.
fn allocate_zeros(len: usize) -> Result<Vec<u8>, Error> {
    let mut buffer = Vec::new();
    buffer.try_reserve_exact(len).map_err(|_| Error::no_memory("for buffers"))?;
    buffer.resize(len, 0);
    Ok(buffer)
}

/// Calls `try_operation` until it returns `Some`, for about [`SPIN_DURATION`] at most, and returns
/// its last result.
///
/// The clock is read only if the first attempt fails, which never happens with a single thread.
/// That matters because WebAssembly has no clock.
fn spin_until<T>(try_operation: impl Fn() -> Option<T>) -> Option<T> {
    let mut start_time = None;
    loop {
        let result = try_operation();
        if result.is_some() || start_time.get_or_insert_with(Instant::now).elapsed() > SPIN_DURATION
        {
            return result;
        }
        // If another program has taken a core, the thread that this thread waits for may need this
        // core.
        thread::yield_now();
    }
}

/// Locks `mutex`, even if a panic has poisoned it. A panic in the caller's source or sink still
/// reaches the caller when the threads are joined.
fn lock_ignoring_poison<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
