import { z } from "zod";


export const sourceSchema = z.never();
