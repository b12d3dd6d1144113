//! The only worker pool. It runs tasks on several threads, and returns their results in
//! the order in which the tasks were submitted.

use std::collections::VecDeque;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, Scope};

/// Applies one function to tasks of type `T`, and gives results of type `R`.
///
/// The calling thread runs tasks too while it waits for a result, so the executor also works if no
/// thread can be started. Dropping it discards the tasks that have not started, and waits for the
/// others.
pub struct Executor<'scope, T, R> {
    shared_state: Arc<SharedState<'scope, T, R>>,
    /// Starts one more worker thread, if the system allows that.
    spawn_worker: Box<dyn Fn() + Send + 'scope>,
    /// How many more worker threads may be started.
    unstarted_thread_count: usize,
}

/// The part of an [`Executor`] that its worker threads use too.
struct SharedState<'scope, T, R> {
    run_task: Box<dyn Fn(T) -> R + Send + Sync + 'scope>,
    queue: Mutex<TaskQueue<T, R>>,
    /// Wakes a worker when a task is submitted, or when the executor is dropped.
    task_submitted: Condvar,
    /// Wakes the calling thread when a task has ended.
    task_finished: Condvar,
}

/// The tasks whose results have not been taken yet. A *sequence number* counts submitted tasks.
struct TaskQueue<T, R> {
    /// The tasks that have not started, each with its sequence number.
    waiting_tasks: VecDeque<(usize, T)>,
    /// A slot for each task, in order. It is `None` until the task has ended or panicked.
    results: VecDeque<Option<thread::Result<R>>>,
    /// The sequence number of the first slot in `results`.
    first_sequence_number: usize,
    /// The number of tasks that are running.
    running_count: usize,
    /// Whether the executor has been dropped, so that the workers have to end.
    is_closed: bool,
}

impl<'scope, T: Send + 'scope, R: Send + 'scope> Executor<'scope, T, R> {
    /// Creates an executor that calls `run_task` on at most `thread_count` threads, including the
    /// calling one. The other threads belong to `scope`, and start only when there is work.
    pub fn new(
        scope: &'scope Scope<'scope, '_>,
        thread_count: usize,
        run_task: impl Fn(T) -> R + Send + Sync + 'scope,
    ) -> Self {
        Self::with_spawner(thread_count, run_task, move |shared_state| {
            let _ = thread::Builder::new().spawn_scoped(scope, move || shared_state.run_worker());
        })
    }

    /// Creates an executor whose worker threads are started by `spawn_thread`.
    fn with_spawner(
        thread_count: usize,
        run_task: impl Fn(T) -> R + Send + Sync + 'scope,
        spawn_thread: impl Fn(Arc<SharedState<'scope, T, R>>) + Send + 'scope,
    ) -> Self {
        let shared_state = Arc::new(SharedState {
            run_task: Box::new(run_task),
            queue: Mutex::new(TaskQueue {
                waiting_tasks: VecDeque::new(),
                results: VecDeque::new(),
                first_sequence_number: 0,
                running_count: 0,
                is_closed: false,
            }),
            task_submitted: Condvar::new(),
            task_finished: Condvar::new(),
        });
        let worker_state = Arc::clone(&shared_state);
        let spawn_worker = Box::new(move || spawn_thread(Arc::clone(&worker_state)));
        Self { shared_state, spawn_worker, unstarted_thread_count: thread_count.saturating_sub(1) }
    }

    /// Queues `task`. Tasks start in the order of their submission.
    pub fn submit_task(&mut self, task: T) {
        let mut queue = lock_mutex(&self.shared_state.queue);
        let pending_count = queue.results.len();
        let sequence_number = queue.first_sequence_number + pending_count;
        queue.waiting_tasks.push_back((sequence_number, task));
        queue.results.push_back(None);
        drop(queue);
        self.shared_state.task_submitted.notify_one();
        // The calling thread can run a single task by itself.
        if pending_count > 0 && self.unstarted_thread_count > 0 {
            self.unstarted_thread_count -= 1;
            (self.spawn_worker)();
        }
    }

    /// Returns the number of submitted tasks whose results have not been taken.
    pub fn pending_count(&self) -> usize {
        lock_mutex(&self.shared_state.queue).results.len()
    }

    /// Waits for the oldest pending task and returns its result, or `None` if no task is pending.
    /// If that task has panicked, the panic continues on this thread.
    pub fn take_result(&mut self) -> Option<R> {
        let mut queue = lock_mutex(&self.shared_state.queue);
        while queue.results.front()?.is_none() {
            queue = self.shared_state.run_task_or_wait(queue, &self.shared_state.task_finished);
        }
        queue.first_sequence_number += 1;
        let result = queue.results.pop_front()??;
        Some(result.unwrap_or_else(|payload| panic::resume_unwind(payload)))
    }
}

impl<T: Send + 'static, R: Send + 'static> Executor<'static, T, R> {
    /// Creates an executor as [`Self::new`] does, but for tasks that borrow nothing, and so need no
    /// scope.
    pub(crate) fn with_own_threads(thread_count: usize, run_task: fn(T) -> R) -> Self {
        Self::with_spawner(thread_count, run_task, |shared_state| {
            let _ = thread::Builder::new().spawn(move || shared_state.run_worker());
        })
    }
}

impl<T, R> Drop for Executor<'_, T, R> {
    fn drop(&mut self) {
        let mut queue = lock_mutex(&self.shared_state.queue);
        queue.is_closed = true;
        queue.waiting_tasks.clear();
        self.shared_state.task_submitted.notify_all();
        while queue.running_count > 0 {
            queue = self.shared_state.run_task_or_wait(queue, &self.shared_state.task_finished);
        }
        queue.results.clear();
    }
}

impl<T, R> SharedState<'_, T, R> {
    /// Runs tasks until the executor is dropped.
    fn run_worker(&self) {
        let mut queue = lock_mutex(&self.queue);
        while !queue.is_closed {
            queue = self.run_task_or_wait(queue, &self.task_submitted);
        }
    }

    /// Runs the next waiting task of `queue` or, if there is none, waits for `condvar`. The queue
    /// is unlocked during either.
    fn run_task_or_wait<'a>(
        &'a self,
        mut queue: MutexGuard<'a, TaskQueue<T, R>>,
        condvar: &Condvar,
    ) -> MutexGuard<'a, TaskQueue<T, R>> {
        let Some((sequence_number, task)) = queue.waiting_tasks.pop_front() else {
            return condvar.wait(queue).unwrap_or_else(PoisonError::into_inner);
        };
        queue.running_count += 1;
        drop(queue);
        let result = panic::catch_unwind(AssertUnwindSafe(|| (self.run_task)(task)));
        let mut queue = lock_mutex(&self.queue);
        let index = sequence_number - queue.first_sequence_number;
        queue.results[index] = Some(result);
        queue.running_count -= 1;
        self.task_finished.notify_one();
        queue
    }
}

/// Calls `run_task` for each of `tasks`, on at most `thread_count` threads, and returns the results
/// in order.
pub fn map_in_parallel<T: Send, R: Send>(
    tasks: impl IntoIterator<Item = T>,
    thread_count: usize,
    run_task: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    thread::scope(|scope| {
        let mut executor = Executor::new(scope, thread_count, &run_task);
        tasks.into_iter().for_each(|task| executor.submit_task(task));
        std::iter::from_fn(|| executor.take_result()).collect()
    })
}

/// Calls `first_task` and `second_task`, in parallel if `thread_count` allows that, and returns
/// their results.
pub fn join_tasks<A: Send, B: Send>(
    thread_count: usize,
    first_task: impl FnOnce() -> A + Send,
    second_task: impl FnOnce() -> B + Send,
) -> (A, B) {
    let (mut first_result, mut second_result) = (None, None);
    let tasks: [Box<dyn FnOnce() + Send>; 2] = [
        Box::new(|| first_result = Some(first_task())),
        Box::new(|| second_result = Some(second_task())),
    ];
    map_in_parallel(tasks, thread_count, |task| task());
    first_result.zip(second_result).expect("both tasks have run")
}

/// Locks `mutex`, even if it is poisoned because another thread has panicked. Ignoring the poison
/// is harmless, because that panic soon ends the program.
pub fn lock_mutex<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;

    #[test]
    fn results_are_ordered_although_the_first_task_ends_last() {
        let barrier = Barrier::new(2);
        let results = map_in_parallel(0..100, 2, |number| {
            if number == 0 || number == 99 {
                barrier.wait();
            }
            2 * number
        });
        assert_eq!(results, (0..200).step_by(2).collect::<Vec<_>>());
    }

    #[test]
    fn with_one_thread_the_caller_runs_every_task() {
        let thread_ids = map_in_parallel(0..3, 1, |_| thread::current().id());
        assert_eq!(thread_ids, [thread::current().id(); 3]);
    }

    #[test]
    fn dropping_the_executor_discards_the_tasks_that_have_not_started() {
        let run_count = AtomicUsize::new(0);
        thread::scope(|scope| {
            let mut executor =
                Executor::new(scope, 1, |()| run_count.fetch_add(1, Ordering::SeqCst));
            (0..3).for_each(|_| executor.submit_task(()));
            assert_eq!(executor.take_result(), Some(0));
            assert_eq!(executor.pending_count(), 2);
        });
        assert_eq!(run_count.into_inner(), 1);
    }

    #[test]
    #[should_panic(expected = "task 5")]
    fn a_panic_in_a_task_reaches_the_caller() {
        map_in_parallel(0..10, 3, |number| assert!(number != 5, "task {number}"));
    }
}
