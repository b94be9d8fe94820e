const cases = {
  'a Python script, and a venv': `echo 'import sys; print(sys.prefix != sys.base_prefix)' > run.py; python3 run.py
    python3 -m venv --without-pip env; env/bin/python run.py; rm -r env`,
  'make, with C and C++': `echo 'int answer(void) { return 42; }' > answer.c
    printf '#include <cstdio>\\nextern "C" int answer();\\nint main() { printf("%%d", answer()); }\\n' > main.cc
    printf 'main: main.cc answer.o\\n' > Makefile; make -s; ./main; rm main answer.o`,
};

export const tools = Object.fromEntries(
  Object.entries(cases).map(([name, script]) => [name, { script, only: 'workspace' }]),
);
