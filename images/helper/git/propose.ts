/** `cooper-propose`: asks the user to approve a change to a file that the barrel cannot write. */
export {};
