use std::sync::atomic::Ordering;
use std::time::Duration;

use engine::fake::{Fake, Profile};
use engine::{
    Interrupt, JobEvent, JobHandle, JobRequest, MemoryKind, Owner, Pending, Request, Scheduler,
    Token,
};
use fastrand::Rng;

pub const MEMORY_KINDS: [MemoryKind; 3] = [
    MemoryKind::EveryToken,
    MemoryKind::SlidingWindow(64),
    MemoryKind::Recurrent,
];
pub const DEVICES: [Profile; 2] = [Profile::CPU_1B, Profile::GPU_27B];

/// Runs `test` with several seeds, for each kind of memory on each device.
pub fn for_each_profile(seeds: u64, test: impl Fn(Profile, &mut Rng)) {
    for seed in 0..seeds {
        for (device, memory) in DEVICES
            .into_iter()
            .flat_map(|it| MEMORY_KINDS.map(|kind| (it, kind)))
        {
            let profile = Profile { memory, ..device };
            println!("seed {seed}, {profile:?}");
            test(profile, &mut Rng::with_seed(seed));
        }
    }
}

pub fn words(random: &mut Rng, count: usize) -> Vec<Token> {
    (0..count).map(|_| random.i32(0..1000)).collect()
}

/// What it takes to say a token, and how many make the first clause and each later sentence.
pub const TOKEN_TIME: Duration = Duration::from_millis(250);
pub const CLAUSE: usize = 6;
const SENTENCE: usize = 16;

pub struct Turn {
    pub job: JobHandle,
    pub interrupt: Interrupt,
    pub prompt: Vec<Token>,
    pub tokens: Vec<Token>,
    /// When it was submitted, and when each token came.
    pub times: Vec<Duration>,
    pub end: Option<Result<(), String>>,
    has_listener: bool,
}

impl Turn {
    pub fn read(&mut self, now: Duration) {
        while self.end.is_none() {
            match self.job.try_recv() {
                Ok(None) => return,
                Ok(Some(JobEvent::Token(token))) => {
                    self.tokens.push(token);
                    self.times.push(now);
                    self.tell_of_speech();
                }
                Ok(Some(_)) => self.end = Some(Ok(())),
                Err(error) => self.end = Some(Err(error.to_string())),
            }
        }
    }

    pub fn listened_to(mut self) -> Self {
        self.has_listener = true;
        self.job.add_speech(Duration::ZERO);
        self
    }

    fn tell_of_speech(&self) {
        let tokens = match self.tokens.len().checked_sub(CLAUSE) {
            Some(0) => CLAUSE,
            Some(rest) if rest % SENTENCE == 0 => SENTENCE,
            _ => 0,
        };
        if self.has_listener {
            self.job.add_speech(TOKEN_TIME * tokens as u32);
        }
    }

    /// Whether a token came later than a listener who started at the first clause needed it.
    pub fn ran_dry(&self) -> bool {
        let needed = |index: usize| self.times[CLAUSE] + TOKEN_TIME * index as u32;
        (CLAUSE..self.tokens.len()).any(|index| self.times[index + 1] > needed(index))
    }

    /// The prompt tokens that were decoded while the user waited.
    pub fn prefilled(&self) -> usize {
        self.prompt.len() - self.job.progress.cached.load(Ordering::Relaxed)
    }

    pub fn first_token_wait(&self) -> Duration {
        self.times[1] - self.times[0]
    }

    pub fn history(&self) -> Vec<Token> {
        [&self.prompt[..], &self.tokens].concat()
    }

    #[track_caller]
    pub fn assert_right(&self, length: usize) {
        assert_eq!(self.end, Some(Ok(())));
        assert_eq!(self.tokens, Fake::reply(&self.prompt, length, |_| 0));
    }
}

pub struct Engine {
    pub fake: Fake,
    pub scheduler: Scheduler,
}

impl Engine {
    pub fn new(profile: Profile) -> Self {
        Self::on(Fake::new(profile))
    }

    pub fn on(fake: Fake) -> Self {
        let scheduler = Scheduler::new(fake.model(), fake.info(), fake.clock());
        Self { fake, scheduler }
    }

    pub fn now(&self) -> Duration {
        self.fake.probe().elapsed
    }

    pub fn decoded_rows(&self) -> usize {
        self.fake.probe().batches.iter().map(Vec::len).sum()
    }

    pub fn submit(&self, request: impl Into<JobRequest>, is_urgent: bool) -> Turn {
        let (request, interrupt) = (request.into(), Interrupt::default());
        let prompt = request
            .prompt
            .cells()
            .iter()
            .filter_map(|cell| cell.token())
            .collect();
        let job = self
            .scheduler
            .queue()
            .enqueue(request, is_urgent.then_some(&interrupt));
        Turn {
            job: job.unwrap(),
            interrupt,
            prompt,
            tokens: Vec::new(),
            times: vec![self.now()],
            end: None,
            has_listener: false,
        }
    }

    pub fn ask(&self, owner: Owner, prompt: &[Token], length: usize) -> Turn {
        self.submit(self.fake.request(owner, prompt, length), true)
    }

    /// A turn that somebody listens to.
    pub fn call(&self, prompt: &[Token], length: usize) -> Turn {
        self.ask(Owner::unique(), prompt, length).listened_to()
    }

    /// False if there was nothing to do.
    pub fn step<'a>(&mut self, turns: impl IntoIterator<Item = &'a mut Turn>) -> bool {
        self.scheduler.receive(Some(Duration::ZERO));
        let Pending::Work(priority) = self.scheduler.pending() else {
            return false;
        };
        self.scheduler.step(priority, &|| false);
        turns.into_iter().for_each(|turn| turn.read(self.now()));
        true
    }

    pub fn run(&mut self, turns: &mut [&mut Turn]) {
        let mut steps = 0;
        while self.step(turns.iter_mut().map(|turn| &mut **turn)) {
            steps += 1;
            assert!(steps < 100_000, "the scheduler makes no progress");
        }
    }

    /// Runs a turn to its end, and checks its reply.
    #[track_caller]
    pub fn answer(&mut self, request: Request, length: usize) -> Turn {
        let mut turn = self.submit(request, true);
        self.run(&mut [&mut turn]);
        turn.assert_right(length);
        turn
    }

    #[track_caller]
    pub fn say(&mut self, owner: Owner, prompt: &[Token]) -> Turn {
        self.answer(self.fake.request(owner, prompt, 5), 5)
    }
}
