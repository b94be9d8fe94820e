/** What a barrel keeps of its system in its home folder. The scripts in images/helper/system use the same names. */
export const SYSTEM_FOLDER = '.cooper-system';
/** Present once the system has changed in this run. */
export const SYSTEM_CHANGED = `${SYSTEM_FOLDER}/changed`;
/** The packages that were installed with apt, one a line. */
export const SYSTEM_PACKAGES = `${SYSTEM_FOLDER}/packages`;
